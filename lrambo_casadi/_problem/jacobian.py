"""A model whose Jacobian is evaluated, as a dense or a sparse matrix, at the points that need it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from .._model import Evaluation, Scales
from .._types import Array
from .._vectors import all_finite
from .graph import Graph
from .scaled import ScaledModel


class JacobianModel(ScaledModel):
    def __init__(self, graph: Graph, dense: bool) -> None:
        super().__init__(graph)
        self.pattern = graph.pattern
        self._values, self._first_order = graph.values, graph.first_order
        self._evaluation = DenseEvaluation if dense else SparseEvaluation
        rows, columns = self.pattern.rows, self.pattern.columns
        if dense:
            self.places = rows * self.n + columns
        else:
            starts = np.searchsorted(rows, np.arange(self.m + 1))
            # Evaluations lend these two their entries, as making a SciPy matrix costs more than a product.
            self.sparse = csr_matrix((np.zeros(len(rows)), columns, starts), shape=(self.m, self.n))
            self.sparse_transposed = self.sparse.T

    def _set_scales(self, scales: Scales) -> None:
        super()._set_scales(scales)
        of_entries = scales.rows.take(self.pattern.rows) * self.sizes.take(self.pattern.columns)
        self.derivative_scales = np.concatenate((scales.objective * self.sizes, of_entries))

    def evaluate(self, x: Array, direction: Array | None = None) -> MatrixEvaluation:
        return self._evaluation(self, x, self._values.run(x * self.sizes) * self.value_scales)

    def rescale(self, point: Evaluation, scales: Scales) -> MatrixEvaluation:
        assert isinstance(point, MatrixEvaluation)
        self._set_scales(scales)
        x = point.x * point.sizes * scales.variables
        scaled = self._evaluation(self, x, point.values / point.value_scales * self.value_scales)
        scaled.derivatives = point.derivatives / point.derivative_scales * self.derivative_scales
        return scaled

    def differentiate(self, unscaled_x: Array) -> Array:
        """grad f and the entries of J, unscaled."""
        derivatives = self._first_order.run(unscaled_x)
        if self.fixed.size and not all_finite(derivatives):
            movable = np.concatenate((self.movable, self.movable[self.pattern.columns]))
            derivatives[(movable == 0) & ~np.isfinite(derivatives)] = 0.0
        return derivatives


class MatrixEvaluation:
    matrix: Array

    def __init__(self, model: JacobianModel, x: Array, values: Array) -> None:
        self._model, self.x, self.values = model, x, values
        self.sizes, self.value_scales = model.sizes, model.value_scales
        self.derivative_scales = model.derivative_scales
        self.f, self.c = values.item(0), values[1:]
        self.finite, self.cheap_slopes = all_finite(values), not model.m

    @cached_property
    def derivatives(self) -> Array:
        return self._model.differentiate(self.x * self.sizes) * self.derivative_scales

    @cached_property
    def entries(self) -> Array:
        return self.derivatives[len(self.x) :]

    def differentiable(self) -> bool:
        return self.finite and all_finite(self.derivatives)

    def slopes(self, d: Array) -> tuple[float, Array]:
        return float(self.derivatives[: len(d)].dot(d)), self.forward(d)

    def gradient(self, y: Array) -> Array:
        return self.derivatives[: len(self.x)] + self.reverse(y)

    def forward(self, v: Array) -> Array:
        raise NotImplementedError

    def reverse(self, y: Array) -> Array:
        raise NotImplementedError

    def row_sizes(self, weights: Array | None = None) -> Array:
        """The largest entry of each row."""
        model = self._model
        weights, sizes = model.movable if weights is None else weights, np.zeros(model.m)
        np.maximum.at(sizes, model.pattern.rows, np.abs(self.entries) * weights.take(model.pattern.columns))
        return sizes

    def column_sizes(self, weights: Array) -> Array:
        pattern, sizes = self._model.pattern, np.zeros(len(self.x))
        np.maximum.at(sizes, pattern.columns, np.abs(self.entries) * weights.take(pattern.rows))
        return sizes


class DenseEvaluation(MatrixEvaluation):
    @cached_property
    def matrix(self) -> Array:  # type: ignore[override]
        model = self._model
        flat = np.zeros(model.m * model.n)
        flat[model.places] = self.entries
        return flat.reshape(model.m, model.n)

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
