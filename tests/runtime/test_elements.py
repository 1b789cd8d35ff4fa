"""The elements of a model add up to it, and a longer horizon brings no new ones."""

import casadi as ca
import numpy as np
import pytest
from controllers import regulator

from lrambo_casadi._runtime.elements import BINARY, find_elements


def function_of(nlp):
    return ca.Function("nlp", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]]).expand()


def assert_adds_up(nlp, seed=0):
    rng = np.random.default_rng(seed)
    x, p = (rng.uniform(0.2, 0.9, nlp.nnz_in(i)) for i in range(2))
    total = np.zeros(1 + nlp.nnz_out(1))
    for each in find_elements(nlp):
        for variables, parameters, constants, rows in zip(
            each.variables, each.parameters, each.constants, each.rows, strict=True
        ):
            total[rows] += each.function(x[variables], p[parameters], constants).full().ravel()
    np.testing.assert_allclose(total, ca.vertcat(*nlp(x, p)).full().ravel(), 1e-10, 1e-10)


@pytest.mark.parametrize("form", [{"kind": ca.SX}, {"kind": ca.MX}, {"kind": ca.MX, "mapped": True}])
def test_the_stage_is_found_however_it_is_written(form):
    short, long = (function_of(regulator(steps=steps, **form)[0]) for steps in (5, 40))
    assert_adds_up(long)
    sizes = [sum(each.function.n_instructions() for each in find_elements(nlp)) for nlp in (short, long)]
    assert sizes[0] == sizes[1] < long.n_instructions() / 5


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs(seed):
    rng, x, p = np.random.default_rng(seed), ca.SX.sym("x", 4), ca.SX.sym("p", 2)
    nodes = [*ca.vertsplit(x), *ca.vertsplit(p), ca.SX(2), ca.SX(0.5)]
    operations = [ca.plus, ca.minus, ca.times, ca.fmax, lambda a, b: a / (2 + b**2), lambda a, b: -ca.sin(a)]
    for _ in range(30):
        a, b = rng.integers(len(nodes), size=2)
        nodes.append(operations[rng.integers(len(operations))](nodes[a], nodes[b]))
    rows = ca.vertcat(*nodes[-5:], x[0], p[0], 3, 0)
    assert_adds_up(function_of({"x": x, "p": p, "f": p[1] * sum(nodes[-12::2]) / 3, "g": rows}), seed)


def test_every_binary_operation():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    rows = ca.vcat([ca.SX.binary(kind, x[0], x[1]) for kind in sorted(BINARY)])
    assert_adds_up(function_of({"x": x, "p": p, "f": x[0], "g": rows}))
