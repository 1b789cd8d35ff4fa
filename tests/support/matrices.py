"""A graph's matrices beside those of plain CasADi."""

import casadi as ca
import numpy as np

from lrambo_casadi._problem.graph import Graph
from lrambo_casadi._problem.kernel import ArrayKernel


def derivatives(graph, x, p, weights):
    """grad f, J and the lower triangle of the Hessian, as one dense matrix."""
    graph.begin(p)
    kernel, lower = graph.hessian
    kernel.seeds[0] = weights
    jacobian, hessian = np.zeros((graph.m, graph.n)), np.zeros((graph.n, graph.n))
    with np.errstate(all="ignore"):
        first = graph.first_order.run(x).copy()
        hessian[lower.rows, lower.columns] = kernel.run(x)
    jacobian[graph.pattern.rows, graph.pattern.columns] = first[graph.n :]
    for pattern in (graph.pattern, lower):
        assert (np.diff(pattern.rows * graph.n + pattern.columns) > 0).all()
    return np.concatenate((first[None, : graph.n], jacobian, hessian))


def assert_as_casadi(x, p, f, g, points, by_chain_rule=True):
    graph = Graph(ca.Function("nlp", [x, p], [f, g]), {})
    assert isinstance(graph.hessian[0], ArrayKernel) == by_chain_rule
    weights = np.cos(np.arange(1 + graph.m))
    hessian = ca.hessian(ca.dot(weights, ca.vertcat(f, g)), x)[0]
    reference = ca.Function(
        "reference", [x, p], [ca.vertcat(ca.jacobian(f, x), ca.jacobian(g, x), ca.tril(hessian))]
    )
    for point, parameters in points:
        point, parameters = np.array(point, dtype=float), np.array(parameters, dtype=float)
        found, expected = derivatives(graph, point, parameters, weights), reference(point, parameters).full()
        finite = np.isfinite(expected)
        assert np.array_equal(np.isfinite(found), finite), point
        assert np.allclose(found[finite], expected[finite], rtol=1e-10, atol=1e-12), point
    return graph
