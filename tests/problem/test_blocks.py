"""Sweeps through large products and long recurrences give CasADi's numbers."""

import gc

import casadi as ca
import numpy as np
import pytest

import lrambo_casadi
from lrambo_casadi._problem.graph import Graph

STEPS = 123
X, P = ca.MX.sym("x", 2 * STEPS), ca.MX.sym("p")


def assert_sweeps(g, blocks):
    f = ca.sumsqr(g) + X[0]
    graph, rng = Graph(ca.Function("nlp", [X, P], [f, g]), {}), np.random.default_rng(0)
    assert len(graph._swept[1]) == blocks
    reference = ca.Function("reference", [X, P], [ca.vertcat(f, g), ca.jacobian(ca.vertcat(f, g), X)])
    first, second = rng.normal(size=(2, graph.n))
    for x, p, width in ((first, 0.5, 1), (first, 0.7, 3), (second, 0.7, 3), (second, 0.7, 1)):
        graph.begin(np.array([p]))
        values, jacobian = (each.full() for each in reference(x, p))
        forward, reverse = graph.forward(width), graph.reverse(width)
        gc.collect(0)
        forward.seeds[:], reverse.seeds[:] = (
            rng.normal(size=forward.seeds.shape),
            rng.normal(size=reverse.seeds.shape),
        )
        assert np.allclose(reverse.run(x), (reverse.seeds @ jacobian).ravel(), rtol=1e-9)
        assert np.allclose(forward.run(x), np.append(values, forward.seeds @ jacobian.T), rtol=1e-9)


def step(kind=ca.SX):
    """Two accumulated inputs, and an output that is not fed back."""
    z, s, u, p = kind.sym("z", 2), kind.sym("s"), kind.sym("u", 2), kind.sym("p")
    return ca.Function(
        "step", [z, s, u, p], [ca.sin(z[::-1] * p + u) * ca.cos(s), s / 2 + z[0] ** 2, z[1] * u[0]]
    )


def chain(function, start=X[:2], **options):
    return function.mapaccum("chain", STEPS, 2, options)(start, 1, ca.reshape(X, 2, STEPS), P)


@pytest.mark.parametrize(("kind", "base"), [(ca.SX, 10), (ca.MX, 4), (ca.SX, -1)])
def test_a_recurrence(kind, base):
    z, s, other = chain(step(kind), base=base)
    assert_sweeps(ca.veccat(z[0, ::7], s[-1] * X[3], other[::20]), blocks=1)


def test_recurrences_and_products_that_feed_each_other():
    rng = np.random.default_rng(1)
    wide, tall = (ca.DM(rng.normal(size=shape) / 20) for shape in ((130, 2 * STEPS), (STEPS, 250)))
    hidden = ca.tanh(wide @ X + 1)
    z = chain(step(), start=chain(step(), start=hidden[:2])[0][:, -1])[0]
    assert_sweeps(ca.vec(z @ tall)[::25], blocks=4)


def test_other_calls_and_small_or_sparse_products_stay():
    z = ca.SX.sym("z")
    checked = ca.MX.sym("z")
    asserting = ca.Function("asserting", [checked], [ca.sin(checked).attachAssert(checked < 9, "small")])
    sine = ca.Function("sine", [z], [ca.sin(z)])
    rows = [asserting.mapaccum(STEPS)(X[0]), sine.fold(STEPS)(X[1]), sine.mapaccum(20)(X[2])]
    rows += [ca.DM.ones(3, 2 * STEPS) @ X, ca.triu(ca.DM.ones(2 * STEPS, 2 * STEPS)) @ X]
    assert_sweeps(ca.veccat(*rows), blocks=0)


def test_a_solve_from_sweeps_alone(monkeypatch):
    z = chain(step())[0]
    monkeypatch.delattr(ca, "jacobian")
    nlp = {"x": X, "p": P, "f": ca.sumsqr(X), "g": z[0, 10::30].T}
    solver = lrambo_casadi.nlpsol("s", "lrambo", nlp, {"lrambo": {"kkt": "seminormal", "print_level": 0}})
    answer = solver(p=0.5, lbg=0.2, ubg=0.2)
    assert solver.stats()["success"] and np.allclose(
        ca.Function("g", [X, P], [nlp["g"]])(answer["x"], 0.5).full(), 0.2
    )
