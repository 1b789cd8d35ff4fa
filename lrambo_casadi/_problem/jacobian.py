"""A model whose Jacobian is evaluated, as a dense or a sparse matrix, at the points that need it."""

from __future__ import annotations

import numpy as np

from .._lazy import lazy
from .._model import Evaluation, Scales
from .._sparse import Products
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
            self.products = Products(self.pattern)

    def _set_scales(self, scales: Scales) -> None:
        super()._set_scales(scales)
        of_entries = scales.rows.take(self.pattern.rows) * self.sizes.take(self.pattern.columns)
        self.derivative_scales = np.concatenate((scales.objective * self.sizes, of_entries))

    def evaluate(self, x: Array, direction: Array | None = None) -> MatrixEvaluation:
        return self._evaluation(self, x, self._values.run(self.unscaled(x)) * self.value_scales)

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

    @lazy
    def derivatives(self) -> Array:
        return self._model.differentiate(self.x * self.sizes) * self.derivative_scales

    @lazy
    def entries(self) -> Array:
        return self.derivatives[len(self.x) :]

    def differentiable(self) -> bool:
        return self.finite and all_finite(self.derivatives)

    def slopes(self, d: Array) -> tuple[float, Array]:
        return float(self.derivatives[: len(d)].dot(d)), self.forward(d)

    def gradient(self, y: Array) -> Array:
        of_objective = self.derivatives[: len(self.x)]
        return self.reverse(y) + of_objective if len(y) else of_objective.copy()

    def forward(self, v: Array) -> Array:
        raise NotImplementedError

    def reverse(self, y: Array) -> Array:
        raise NotImplementedError

    def row_sizes(self, weights: Array | None = None) -> Array:
        """The largest entry of each row."""
        if weights is None:
            return self._movable_sizes
        pattern, sizes = self._model.pattern, np.zeros(len(self.c))
        np.maximum.at(sizes, pattern.rows, self._magnitudes * weights[pattern.columns])
        return sizes

    @lazy
    def _movable_sizes(self) -> Array:
        return self.row_sizes(self._model.movable)

    @lazy
    def _magnitudes(self) -> Array:
        return np.abs(self.entries)

    def column_sizes(self, weights: Array) -> Array:
        pattern, sizes = self._model.pattern, np.zeros(len(self.x))
        np.maximum.at(sizes, pattern.columns, self._magnitudes * weights[pattern.rows])
        return sizes


class DenseEvaluation(MatrixEvaluation):
    @lazy
    def matrix(self) -> Array:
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
        if v.ndim > 1:
            return np.array([self.forward(each) for each in v]).reshape(len(v), len(self.c))
        return self._model.products.forward(self.entries, v, np.zeros(len(self.c)))

    def reverse(self, y: Array) -> Array:
        if y.ndim > 1:
            return np.array([self.reverse(each) for each in y]).reshape(len(y), len(self.x))
        return self._model.products.reverse(self.entries, y, np.zeros(len(self.x)))
