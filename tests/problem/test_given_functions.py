"""A graph runs the Functions that it is given as they are, and asks for each only when it is needed."""

import casadi as ca
import numpy as np
import pytest

from lrambo_casadi._problem import structure
from lrambo_casadi._problem.graph import Derivatives, Graph


def model(kind, n=3):
    x, p = kind.sym("x", n), kind.sym("p", 0)
    return x, p, ca.Function("nlp", [x, p], [ca.sumsqr(x), x * x[0]])


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_hessian_is_made_once_when_first_needed(kind):
    x, p, nlp = model(kind)
    w, y, made = kind.sym("w"), kind.sym("y", 3), []

    def make():
        made.append(1)
        return ca.Function("h", [x, p, w, y], [ca.diag(w * y * x)])

    graph = Graph(nlp, {}, Derivatives(make_hess_lag=make))
    graph.first_order.run(np.ones(3))
    assert graph.has_cheap_hessian and not made
    graph.hessian[0].seeds[0] = [2, 1, 2, 3]
    assert graph.hessian[0].run(np.full(3, 5.0)).tolist() == [10, 20, 30] and made == [1]


def test_a_given_jacobian_is_counted_without_sampling(monkeypatch):
    x, p, nlp = model(ca.SX, 400)
    jac_g = ca.Function("j", [x, p], [x, ca.diag(x)])
    monkeypatch.delattr(ca, "jacobian_sparsity")
    graph = Graph(nlp, {}, Derivatives(jac_g=jac_g))
    assert structure.estimated_entries(graph) == len(graph.pattern.rows) == 400


def test_calls_inside_a_scalar_graph_are_seen():
    x, p, nlp = model(ca.SX)
    inner = ca.Function("inner", [x], [ca.sumsqr(x)], {"never_inline": True})
    assert Graph(ca.Function("nlp", [x, p], [inner(x), x]), {}).has_calls
    assert not Graph(nlp, {}).has_calls
