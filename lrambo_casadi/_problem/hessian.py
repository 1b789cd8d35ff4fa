"""The sparse Hessian of the Lagrangian, under the scales of a model."""

from __future__ import annotations

import numpy as np

from .._model import Pattern
from .._types import Array
from .._vectors import is_finite
from .graph import Graph
from .jacobian import JacobianModel


class LagrangianHessian:
    """Raises RuntimeError if CasADi cannot differentiate the graph twice."""

    def __init__(self, graph: Graph, model: JacobianModel) -> None:
        (self._kernel, lower), self._model = graph.hessian, model
        on_diagonal = lower.rows == lower.columns
        self._on, self._off = on_diagonal.nonzero()[0], (~on_diagonal).nonzero()[0]
        self._diagonal_rows = lower.rows[self._on]
        self.pattern = Pattern(graph.n, graph.n, lower.rows[self._off], lower.columns[self._off])

    def __call__(self, x: Array, y: Array, objective: float) -> tuple[Array, Array]:
        model, pattern = self._model, self.pattern
        weights, sizes = self._kernel.seeds[0], model.sizes
        weights[0], weights[1:] = objective * model.scales.objective, model.scales.rows * y
        output = self._kernel.run(model.unscaled(x))
        diagonal, entries = np.zeros(model.n), output[self._off]
        diagonal[self._diagonal_rows] = output[self._on]
        if model.scales.of_variables:
            diagonal *= sizes * sizes
            entries *= sizes.take(pattern.rows) * sizes.take(pattern.columns)
        if model.fixed.size and not is_finite(output):
            diagonal[model.fixed] = 0.0
            entries[np.isin(pattern.rows, model.fixed) | np.isin(pattern.columns, model.fixed)] = 0.0
        return diagonal, entries
