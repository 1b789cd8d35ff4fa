"""Sums over shapes in MX: their values, their Jacobian and their Hessian.

The sums are  b + A x + W e(x),  where e are the terms. Each entry of a derivative is again a sum, over the
derivatives of the terms. So it too takes one product with a sparse matrix, whose pattern is found here.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix

from lrambo_casadi._types import Array, Indices

from ..tape import joined
from .finder import Shape
from .functions import Mapped


class Sums(NamedTuple):
    """b, A and W. The columns of W are the terms of each shape in turn."""

    offsets: Array
    linear: csc_matrix
    weights: csc_matrix
    shapes: list[Shape]

    def numbers(self) -> list[Array]:
        tables = [column for shape in self.shapes for column in shape.parameters]
        return [self.offsets, self.linear.data, self.weights.data, *tables]

    def most_curvatures(self) -> int:
        return sum(len(shape.variables) * shape.variables.size for shape in self.shapes)

    def structure(self) -> list[object]:
        matrices = [(each.shape, each.indptr, each.indices) for each in (self.linear, self.weights)]
        shapes = [(shape.instructions, shape.variables) for shape in self.shapes]
        return [part for parts in matrices + shapes for part in parts]


class SymbolicSums:
    """`numbers` are the symbols of `sums.numbers()`."""

    def __init__(self, sums: Sums, x: ca.MX, numbers: list[ca.MX]) -> None:
        self._sums = sums
        offsets, self._linear, self._weights = numbers[:3]
        columns = iter(numbers[3:])
        self._mapped = [
            Mapped(
                shape.instructions,
                [_gather(x, places) for places in shape.variables],
                [next(columns) for _ in shape.parameters],
            )
            for shape in sums.shapes
        ]
        self._ends = np.cumsum([0, *(len(shape.terms) for shape in sums.shapes)])
        self._weight_matrix = _matrix(sums.weights, self._weights)
        terms = _stack([mapped.values() for mapped in self._mapped])
        self.values = ca.densify(
            offsets + _matrix(sums.linear, self._linear) @ x + self._weight_matrix @ terms
        )

    def jacobian(self) -> ca.MX:
        linear, weights = self._sums.linear, self._sums.weights
        slopes, terms, variables = [], [], []
        for shape, mapped, start in zip(self._sums.shapes, self._mapped, self._ends, strict=False):
            for leaf, slope in mapped.slopes():
                slopes.append(slope)
                terms.append(start + np.arange(len(shape.terms)))
                variables.append(shape.variables[leaf])
        # A slope goes to each row that has its term, times the entry of W there. A is the slope of one more.
        places = csc_matrix((np.arange(weights.nnz), weights.indices, weights.indptr), weights.shape)
        uses = places[:, joined(terms)]
        rows = np.concatenate((uses.indices, linear.indices))
        columns = np.repeat(
            np.concatenate((joined(variables), np.arange(linear.shape[1]))),
            np.concatenate((np.diff(uses.indptr), np.diff(linear.indptr))),
        )
        factors = _stack([_gather(self._weights, uses.data), self._linear])
        starts = np.append(uses.indptr, len(rows))
        return _summed(linear.shape, rows, columns, starts, factors, _stack([*slopes, ca.MX(1)]))

    def hessian(self, multipliers: ca.MX) -> ca.MX:
        """The upper triangle, for the sum of the sums times these."""
        n = self._sums.linear.shape[1]
        if not self._mapped:
            return ca.MX(n, n)
        weights = ca.vertsplit(ca.densify(self._weight_matrix.T @ multipliers), self._ends.tolist())
        curvatures, rows, columns, factors = [], [], [], []
        for shape, mapped, weight in zip(self._sums.shapes, self._mapped, weights, strict=True):
            for first, second, curvature in mapped.curvatures(weight):
                one, other = shape.variables[first], shape.variables[second]
                curvatures.append(curvature)
                rows.append(np.minimum(one, other))
                columns.append(np.maximum(one, other))
                # Where two leaves are the same variable, both triangles reach the diagonal.
                factors.append(1 + ((one == other) & (first != second)))
        doubling = ca.MX(ca.DM(joined(factors).astype(float).tolist()))
        starts = np.arange(doubling.numel() + 1)
        return _summed((n, n), joined(rows), joined(columns), starts, doubling, _stack(curvatures))


def _summed(
    shape: tuple[int, int], rows: Indices, columns: Indices, starts: Indices, factors: ca.MX, sources: ca.MX
) -> ca.MX:
    """The matrix to which source i adds, for each k in range(*starts[i : i + 2]), itself times factor k."""
    if not rows.size:
        return ca.MX(*shape)
    entries, targets = np.unique(columns.astype(np.int64) * shape[0] + rows, return_inverse=True)
    adding = ca.MX(_pattern((len(entries), sources.numel()), starts, targets), factors)
    column_starts = np.searchsorted(entries, np.arange(shape[1] + 1, dtype=np.int64) * shape[0])
    return ca.MX(_pattern(shape, column_starts, entries % shape[0]), ca.densify(adding @ sources))


def _matrix(matrix: csc_matrix, entries: ca.MX) -> ca.MX:
    if not matrix.nnz:
        return ca.MX(*matrix.shape)
    return ca.MX(_pattern(matrix.shape, matrix.indptr, matrix.indices), entries)


def _pattern(shape: tuple[int, int], starts: Indices, rows: Indices) -> ca.Sparsity:
    return ca.Sparsity(*shape, starts.tolist(), rows.tolist())


def _gather(column: ca.MX, places: Indices) -> ca.MX:
    return ca.vec(column.nz[places.tolist()]) if places.size else ca.MX(0, 1)


def _stack(columns: list[ca.MX]) -> ca.MX:
    return ca.vertcat(ca.MX(0, 1), *columns)
