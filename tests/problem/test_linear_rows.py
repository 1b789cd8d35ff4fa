"""The Jacobian of an MX graph's linear rows is evaluated once for each value of the parameters."""

import casadi as ca
import numpy as np
import pytest
from support.matrices import assert_as_casadi

from lrambo_casadi._problem import kernel, linear, symbolic
from lrambo_casadi._problem.graph import Graph

X, P = ca.MX.sym("x", 5), ca.MX.sym("p")
A = ca.DM(np.sin(np.arange(15.0)).reshape(3, 5))
POINTS = [(np.cos(np.arange(5) + shift), [p]) for shift, p in ((0, 1), (2, 1), (2, 3), (4, np.nan), (1, 3))]
FROZEN = ca.Function("frozen", [X], [X], {"is_diff_in": [False], "never_inline": True})
ROWS = {
    "mixed": (ca.vertcat(X[:2] ** 2, P * A @ X, ca.MX(0, 1), X[0] * X[4], X[3] - P, 2), [2, 3, 4, 6, 7]),
    "all": (A @ X, [0, 1, 2]),
    "part of a block": (ca.vertcat(X[0], X[1:] * ca.vertcat(1, 2, 3, X[0])), [0]),
    "piecewise": (ca.vertcat((X[0] > 0) * X[1], ca.fabs(X[2]), ca.fmax(X[3], 0), X[4]), [3]),
    "none": (ca.sin(X), []),
    "hidden dependence": (ca.vertcat(X * FROZEN(X), X[0]), []),
}


@pytest.fixture(autouse=True, params=[0, np.inf], ids=["dense rows apart", "whole"])
def any_size(monkeypatch, request):
    monkeypatch.setattr(linear, "LEAST_MODEL_WORK", 0)
    monkeypatch.setattr(symbolic, "LONG_SIDE", request.param)
    monkeypatch.setattr("lrambo_casadi._problem.expansion.FEWEST_NODES", np.inf)


@pytest.mark.parametrize("name", ROWS)
def test_the_matrices_are_casadis(name):
    rows, expected = ROWS[name]
    split = linear.split_rows(assert_as_casadi(X, P, ca.sumsqr(X), rows, POINTS, by_chain_rule=False))
    assert (np.flatnonzero(split.is_linear).tolist() if split else []) == expected


def test_they_run_once_for_each_value_of_the_parameters(monkeypatch):
    graph = Graph(ca.Function("nlp", [X, P], [ca.sumsqr(X), ca.vertcat(P * A @ X, X[0] ** 2)]), {})
    sizes, run = [], kernel.Kernel.run
    monkeypatch.setattr(kernel.Kernel, "run", lambda self, x: sizes.append(len(self.output)) or run(self, x))
    for point, parameters in POINTS[:3]:
        graph.begin(parameters)
        graph.first_order.run(point)
    assert sizes == [A.nnz(), 6, 6, A.nnz(), 6]
