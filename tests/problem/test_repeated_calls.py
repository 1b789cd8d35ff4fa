"""A Function that a graph calls many times is differentiated once, and the matrices stay CasADi's."""

from unittest.mock import Mock

import casadi as ca
import numpy as np
import pytest
from support.matrices import assert_as_casadi
from support.native import run

from lrambo_casadi._native.parts import ELEMENTWISE, codes
from lrambo_casadi._problem import expansion
from lrambo_casadi._problem.chain import lifting, tape, vectorised
from lrambo_casadi._problem.expressions import Setting

CALLS = 6
BINARY = codes("""
    ADD SUB MUL DIV FMOD REMAINDER COPYSIGN LT LE EQ NE AND OR IF_ELSE_ZERO POW CONSTPOW HYPOT ATAN2 FMIN FMAX
""")
X, P = ca.MX.sym("x", 3 * CALLS), ca.MX.sym("p", 2)
STAGES = ca.reshape(X, 3, CALLS)
POINTS = [(np.sin(np.arange(3 * CALLS) + shift), [0.5, p]) for shift, p in ((0, 1), (0, 2), (1, 2))]


@pytest.fixture(autouse=True, params=["interpreter", "vectorised"])
def any_size(monkeypatch, request):
    monkeypatch.setattr(lifting, "LEAST_WORK", 0)
    monkeypatch.setattr(lifting, "WORK_PER_ENTRY", 0)
    monkeypatch.setattr(expansion, "FEWEST_NODES", np.inf)
    monkeypatch.setattr(vectorised, "FEWEST_POINTS", 0 if request.param == "vectorised" else np.inf)
    monkeypatch.setattr(vectorised, "BUILD_COST", 0)


def step(kind=ca.SX, **options):
    """It has an idle input, a sparse output and a constant result."""
    z, u, p, idle = kind.sym("z", 2), kind.sym("u"), kind.sym("p", 2), kind.sym("idle", 0)
    outputs = [ca.sin(z * u) * z[0] + p * ca.exp(z[1]), ca.diag(ca.vertcat(u**3 * p[1], 2))]
    return ca.Function("step", [p, z, idle, u], outputs, options)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_map_inside_and_around_nonlinear_terms(kind):
    ends, costs = step(kind).map(CALLS)(P, ca.cos(STAGES[:2, :]) * X[0], [], STAGES[2, :])
    g = ca.veccat(ends[:, :-1] - STAGES[:2, 1:], ends[0, :] * ends[1, ::-1] * X[4], P[0], 3)
    assert_as_casadi(X, P, ca.sumsqr(costs) + X[1] ** 4, g, POINTS)


def test_calls_in_a_loop_beside_a_map_and_another_function():
    first, y = step(), ca.SX.sym("y", 3)
    second = ca.Function("second", [y], [ca.sumsqr(y) ** 2])
    rows = [first(P, STAGES[:2, k] if k else [1, 2], [], STAGES[2, k])[0] for k in range(CALLS)]
    mapped = first.map(2)(P, STAGES[1:, :2], [], STAGES[0, :2])[0]
    f = sum(second(STAGES[:, k]) for k in range(CALLS))
    assert_as_casadi(X, P, f, ca.veccat(*rows, mapped), POINTS)


def test_empty_results_and_arguments_that_are_zero():
    y, z = ca.SX.sym("y", 3), ca.SX.sym("z", 2)
    function = ca.Function(
        "f", [y, z], [ca.SX(0, 1), ca.sin(y) * z[0], ca.cos(y[0] * y[1] + z[1]), ca.SX(2, 1)]
    )
    seconds = [0, ca.MX(2, 1), ca.vertcat(X[0], ca.MX(1, 1)), P, X[:2], X[1]]
    rows = [ca.vertcat(*function(STAGES[:, k], second)) for k, second in enumerate(seconds)]
    assert_as_casadi(X, P, ca.MX(0), ca.densify(ca.vertcat(*rows)), POINTS)


def test_calls_that_no_variable_reaches_and_a_model_without_rows():
    ends = step().map(CALLS)(P, P, [], 1)[0]
    assert_as_casadi(X, P, ca.sumsqr(ends - STAGES[:2, :] ** 2), ca.MX(0, 1), POINTS)


def test_a_chain_of_calls_is_left_to_casadi():
    function, state = step(), P
    for k in range(CALLS):
        state = function(P, state / 9, [], X[k])[0]
    assert_as_casadi(X, P, ca.MX(0), state, POINTS, by_chain_rule=False)


def test_a_branch_still_hides_a_call_that_fails():
    y = ca.SX.sym("y")
    roots = ca.Function("root", [y], [ca.sqrt(y)]).map(3 * CALLS)(X.T).T
    assert_as_casadi(X, P, ca.MX(0), ca.if_else(X > 0, roots, X), POINTS, by_chain_rule=False)


def test_derivatives_of_the_users_own_are_kept():
    y = ca.SX.sym("y")
    wrong = ca.Function("jac_own", [y, ca.SX(1, 1)], [7 * y])
    own = ca.Function("own", [y], [y**3], {"custom_jacobian": wrong, "jac_penalty": 0})
    for g in (
        own.map(3 * CALLS)(X.T).T,
        step(is_diff_in=[True, False, True, True])(P, STAGES[:2, :], [], 1)[0],
    ):
        assert_as_casadi(X, P, ca.MX(0), ca.vec(g), POINTS, by_chain_rule=False)


def test_what_casadi_has_derived_does_not_change_the_choice():
    function = step()
    _kept = function.jacobian(), function.forward(1)
    assert expansion.is_plain(function)


@pytest.mark.parametrize("is_readable", [True, False], ids=["from the table", "one by one"])
def test_vectorised_evaluation_gives_the_interpreters_bits(is_readable, monkeypatch):
    if not is_readable:
        monkeypatch.setattr(tape, "instruction_table", Mock(side_effect=tape.Unsuited))
    a, b = ca.SX.sym("a"), ca.SX.sym("b", 2)
    pairs = ((a, b[1]), (a, a), (a, 0.3), (a, 2), (a, -1), (3, a), (1, a))
    unary = [ca.SX.unary(code, a) for code in ELEMENTWISE - BINARY - {ca.OP_ASSIGN}]
    binary = [ca.SX.binary(code, *map(ca.SX, pair)) for code in BINARY for pair in pairs]
    outputs = [ca.vertcat(*unary), ca.SX(0, 1), ca.vertcat(*binary, 0.1, 0, ca.sin(ca.sin(b)))]
    function = ca.Function("f", [a, b], outputs)
    rng = np.random.default_rng(0)
    inputs = [rng.normal(size=(500, size)) * (rng.random((500, size)) < 0.9) for size in (1, 2)]
    output, expected = run(vectorised.vectorised(function, 500), *inputs), run(function.map(500), *inputs)
    assert output[~np.isnan(output)].tobytes() == expected[~np.isnan(expected)].tobytes()


def test_the_change_to_vectors_in_mid_solve_changes_no_bit(monkeypatch):
    (a, b), made, vectorise = ca.SX.sym("a", 2).elements(), [], vectorised.vectorised
    monkeypatch.setattr(vectorised, "FEWEST_POINTS", 0)
    monkeypatch.setattr(vectorised, "BUILD_COST", CALLS * (vectorised.RUNS_AHEAD + 2))
    monkeypatch.setattr(vectorised, "vectorised", lambda *given: made.append(vectorise(*given)) or made[-1])
    points, setting = np.sin(np.arange(2.0 * CALLS)).reshape(CALLS, 2), Setting(np.zeros(0), {}, None)
    kernel = vectorised.mapped_kernel("f", [ca.vertcat(a, b)], [ca.exp(a) / b], [points.copy()], setting)
    outputs = [(kernel.run(points).tobytes(), len(made)) for _ in range(4)]
    assert [count for _, count in outputs] == [0, 0, 1, 1] and made[0] is not None
    assert len({bits for bits, _ in outputs}) == 1
