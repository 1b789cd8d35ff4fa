"""The values and the sparse derivatives of a program at any point."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix

from lrambo_casadi._problem.graph import Graph
from lrambo_casadi._types import Array

from .._translate.program import Program


class Evaluator:
    """Each derivative is built on first use. What cannot be evaluated comes back as NaN."""

    def __init__(self, program: Program, parameters: Array) -> None:
        self._graph = Graph(program.nlp, {}, program.derivatives)
        self._graph.begin(parameters)

    @np.errstate(all="ignore")
    def values(self, x: Array) -> tuple[float, Array]:
        """f and g."""
        output = self._graph.values.run(x)
        return float(output[0]), output[1:].copy()

    @np.errstate(all="ignore")
    def slopes(self, x: Array) -> tuple[Array, coo_matrix]:
        """The gradient of f and the Jacobian of g."""
        graph = self._graph
        output, pattern = graph.first_order.run(x).copy(), graph.pattern
        jacobian = coo_matrix((output[graph.n :], (pattern.rows, pattern.columns)), (graph.m, graph.n))
        return output[: graph.n], jacobian

    @property
    def jacobian_pattern(self) -> coo_matrix:
        graph, pattern = self._graph, self._graph.pattern
        return coo_matrix((np.ones(len(pattern.rows)), (pattern.rows, pattern.columns)), (graph.m, graph.n))

    @property
    def hessian_pattern(self) -> coo_matrix:
        return self._lower(np.ones(len(self._graph.hessian[1].rows)))

    @np.errstate(all="ignore")
    def hessian(self, x: Array, weight: float, multipliers: Array) -> coo_matrix:
        """The lower triangle, for `weight` f + `multipliers`'g. Raises RuntimeError if the model has none."""
        kernel = self._graph.hessian[0]
        kernel.seeds[0, 0], kernel.seeds[0, 1:] = weight, multipliers
        return self._lower(kernel.run(x).copy())

    def _lower(self, entries: Array) -> coo_matrix:
        pattern, n = self._graph.hessian[1], self._graph.n
        return coo_matrix((entries, (pattern.rows, pattern.columns)), (n, n))
