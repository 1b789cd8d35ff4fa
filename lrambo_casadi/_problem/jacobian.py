"""A model whose Jacobian is evaluated at every point, as a dense or a sparse matrix."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from .._model import Evaluation
from .._types import Array, Indices
from .._vectors import is_finite
from .graph import Graph


class JacobianModel:
    fixed: Indices  # the variables that cannot move

    def __init__(self, graph: Graph, dense: bool) -> None:
        self.graph, self.n, self.m, self.pattern = graph, graph.n, graph.m, graph.pattern
        self._kernel = graph.first_order
        self._evaluation = DenseEvaluation if dense else SparseEvaluation
        rows, columns = self.pattern.rows, self.pattern.columns
        if dense:
            self.places = rows * self.n + columns
        else:
            starts = np.searchsorted(rows, np.arange(self.m + 1))
            # Evaluations lend these two their entries, as making a SciPy matrix costs more than a product.
            self.sparse = csr_matrix((np.zeros(len(rows)), columns, starts), shape=(self.m, self.n))
            self.sparse_transposed = self.sparse.T

    def restart(self) -> None:
        """Go back to the unscaled problem."""
        self.objective_scale, self.row_scale = 1.0, np.ones(self.m)
        self._scales: Array | float = 1.0

    def evaluate(self, x: Array, direction: Array | None = None) -> MatrixEvaluation:
        output = self._kernel.run(x) * self._scales
        finite = is_finite(output)
        if not finite and self.fixed.size:
            finite = self._clear_fixed(output)
        return self._evaluation(self, x, output, finite)

    def rescale(self, point: Evaluation, objective_scale: float, row_scale: Array) -> MatrixEvaluation:
        assert isinstance(point, MatrixEvaluation)
        self.objective_scale, self.row_scale = objective_scale, row_scale
        self._scales = np.concatenate(
            ([objective_scale], row_scale, np.full(self.n, objective_scale), row_scale[self.pattern.rows])
        )
        return self._evaluation(self, point.x, point.output * self._scales, point.finite)

    def _clear_fixed(self, output: Array) -> bool:
        """A derivative with respect to a fixed variable need not exist, as for sqrt(x) at x = 0."""
        derivatives = output[1 + self.m :]
        variables = np.concatenate((np.arange(self.n), self.pattern.columns))
        derivatives[np.isin(variables, self.fixed) & ~np.isfinite(derivatives)] = 0.0
        return is_finite(output)


class MatrixEvaluation:
    matrix: Array

    def __init__(self, model: JacobianModel, x: Array, output: Array, finite: bool) -> None:
        m, n = model.m, model.n
        self._model, self.x, self.output, self.finite = model, x, output, finite
        self.f = output.item(0)
        self.c = output[1 : 1 + m]
        self._objective_gradient = output[1 + m : 1 + m + n]
        self.entries = output[1 + m + n :]

    def slopes(self, d: Array) -> tuple[float, Array]:
        return float(self._objective_gradient.dot(d)), self.forward(d)

    def gradient(self, y: Array) -> Array:
        return self._objective_gradient + self.reverse(y)

    def forward(self, v: Array) -> Array:
        raise NotImplementedError

    def reverse(self, y: Array) -> Array:
        raise NotImplementedError

    def row_sizes(self) -> Array:
        """The largest entry of each row, among the variables that can move."""
        model = self._model
        movable = np.ones(model.n)
        movable[model.fixed] = 0.0
        sizes = np.zeros(model.m)
        np.maximum.at(sizes, model.pattern.rows, np.abs(self.entries) * movable[model.pattern.columns])
        return sizes


class DenseEvaluation(MatrixEvaluation):
    def __init__(self, model: JacobianModel, x: Array, output: Array, finite: bool) -> None:
        super().__init__(model, x, output, finite)
        flat = np.zeros(model.m * model.n)
        flat[model.places] = self.entries
        self.matrix = flat.reshape(model.m, model.n)

    def forward(self, v: Array) -> Array:
        return v.dot(self.matrix.T)

    def reverse(self, y: Array) -> Array:
        return y.dot(self.matrix)


class SparseEvaluation(MatrixEvaluation):
    def forward(self, v: Array) -> Array:
        self._model.sparse.data = self.entries
        return (self._model.sparse @ v.T).T

    def reverse(self, y: Array) -> Array:
        self._model.sparse_transposed.data = self.entries
        return (self._model.sparse_transposed @ y.T).T
