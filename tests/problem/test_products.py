"""Products with the Jacobian where a sweep is not finite."""

import casadi as ca
import numpy as np

from lrambo_casadi._model import Scales
from lrambo_casadi._problem.graph import Graph
from lrambo_casadi._problem.products import ProductModel


def test_a_direction_with_nan_has_a_slope_of_nan():
    x = ca.SX.sym("x", 2)
    graph = Graph(ca.Function("nlp", [x, ca.SX(0, 1)], [ca.sum1(x), x[0] + 3 * x[1]]), {})
    graph.begin(np.zeros(0))
    model = ProductModel(graph)
    model.restart(Scales.none(2, 1), np.zeros(0, dtype=np.intp))
    of_objective, of_rows = model.evaluate(np.zeros(2)).slopes(np.array([0.0, np.nan]))
    assert np.isnan(of_objective) and np.isnan(of_rows).all()
