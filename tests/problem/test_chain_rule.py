"""The chain rule on arrays gives the matrices that CasADi's own differentiation does."""

import itertools
import operator

import casadi as ca
import numpy as np
import pytest
from support.matrices import assert_as_casadi

import lrambo_casadi
from lrambo_casadi._problem.chain import condense, flat, rules, tape
from lrambo_casadi._problem.graph import Graph


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(flat, "FEWEST_INSTRUCTIONS", 0)
    monkeypatch.setattr(condense, "LEVEL_INSTRUCTIONS", 0)


@pytest.mark.parametrize("code", rules.RULES)
def test_each_rule_also_at_kinks_and_poles(any_size, code):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    second = p if code == ca.OP_CONSTPOW else x[1]
    names = ("MUL", "DIV", "POW", "CONSTPOW", "FMIN", "FMAX", "LT", "LE", "EQ", "NE", "AND", "OR")
    is_binary = code in [getattr(ca, f"OP_{name}") for name in names]
    value = ca.SX.binary(code, x[0], second) if is_binary else ca.SX.unary(code, x[0])
    values = (-1.7, -0.3, 0, 0.4, 1, 2.5)
    assert_as_casadi(x, p, value, ca.SX(0, 1), [((a, b), [b]) for a, b in itertools.product(values, values)])


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs_with_shared_nodes_constants_and_parameters(any_size, seed):
    rng = np.random.default_rng(seed)
    x, p = ca.SX.sym("x", 6), ca.SX.sym("p", 2)
    nodes = [*ca.vertsplit(x[:5]), *ca.vertsplit(p), ca.SX(0.7), ca.SX(-3)]
    operations = [operator.add, operator.sub] * 3 + [operator.mul] * 2
    operations += [lambda a, b: ca.sin(a), lambda a, b: -a / 3, lambda a, b: 2 * a, lambda a, b: a + a * b]
    operations += [lambda a, b: a / (2 + b * b), lambda a, b: (1 + a * a) ** 0.3, lambda a, b: 2 ** ca.cos(a)]
    for _ in range(60):
        nodes.append(rng.choice(operations)(*(nodes[i] for i in rng.integers(len(nodes), size=2))))
    rows = [nodes[i] for i in rng.integers(len(nodes), size=8)]
    g = ca.vertcat(*rows, rows[0], x[1], p[0], 4)
    point = rng.normal(size=6)
    points = [(point, [1, 2]), (point, [-0.5, 0.3]), (rng.normal(size=6), [-0.5, 0.3])]
    assert_as_casadi(x, p, sum(nodes[-5:]), g, points)


def test_linear_and_constant_models(any_size):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 0)
    assert_as_casadi(x, p, ca.SX(1), ca.SX(0, 1), [([1, 2], [])])
    assert_as_casadi(x, p, x[1], 3 * x - x[0], [([1, 2], [])])


def arrowhead(n):
    x = ca.SX.sym("x", n)
    return {
        "x": x,
        "f": ca.sumsqr(x - 1) + ca.sum1(ca.cos(x[1:] * x[0])) / n,
        "g": ca.vertcat(ca.sum1(x), x[1:] + x[0]),
    }


def graph_of(nlp):
    return Graph(ca.Function("nlp", [nlp["x"], ca.SX(0, 1)], [nlp["f"], nlp["g"]]), {})


def test_a_large_flat_model_is_solved_without_symbolic_derivatives(monkeypatch):
    for name in ("jacobian", "gradient", "jtimes", "jacobian_sparsity"):
        monkeypatch.delattr(ca, name)
    solver = lrambo_casadi.nlpsol(
        "s", "lrambo", arrowhead(1000), {"lrambo": {"hessian": "exact", "print_level": 0}}
    )
    solver(ubg=1)
    assert solver.stats()["success"] and solver.stats()["n_call_nlp_hess_l"]


def test_deep_dense_and_branching_graphs_are_left_to_casadi():
    x, state = ca.SX.sym("x", 1000), 0
    for _ in range(1000):
        state = ca.sin(state + x[0])
    for g in (state, x * ca.sum1(x), ca.if_else(x > 0, ca.sqrt(x), 0)):
        assert graph_of({"x": x, "f": ca.sumsqr(x), "g": g}).known_entries is None


def test_a_dense_hessian_is_not_called_cheap():
    x = ca.SX.sym("x", 1000)
    assert graph_of(arrowhead(1000)).has_cheap_hessian
    assert not graph_of({"x": x, "f": ca.sum1(x) ** 2, "g": x}).has_cheap_hessian


def test_another_serial_format_is_noticed(monkeypatch):
    x = ca.SX.sym("x", 50)
    function, serialize = ca.Function("f", [x], [ca.sin(x)]), ca.Function.serialize
    monkeypatch.setattr(
        ca.Function, "serialize", lambda self: serialize(self)[:-2000] + "aa" + serialize(self)[-2000:]
    )
    with pytest.raises(tape.Unsuited):
        tape.read_tape(function)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_constant_objective_is_none(kind):
    x = kind.sym("x", 2)
    found = [
        Graph(ca.Function("nlp", [x, kind(0, 1)], [f, x]), {}).has_objective for f in (3, x[0], 3 * x[0])
    ]
    assert found == [False, True, True]
