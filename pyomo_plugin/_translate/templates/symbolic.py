"""Sums over templates in MX: their values, their Jacobian and their Hessian.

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
from .finder import Template
from .functions import Vectorised


class Sums(NamedTuple):
    """b, A and W. The columns of W are the terms of each template in turn."""

    offsets: Array
    linear: csc_matrix
    weights: csc_matrix
    templates: list[Template]

    def numbers(self) -> list[Array]:
        tables = [column for template in self.templates for column in template.parameters]
        return [self.offsets, self.linear.data, self.weights.data, *tables]

    def most_curvatures(self) -> int:
        return sum(len(template.variables) * template.variables.size for template in self.templates)

    def structure(self) -> list[object]:
        matrices = [(each.shape, each.indptr, each.indices) for each in (self.linear, self.weights)]
        templates = [(template.instructions, template.variables) for template in self.templates]
        return [part for parts in matrices + templates for part in parts]


class SymbolicSums:
    """`numbers` are the symbols of `sums.numbers()`."""

    def __init__(self, sums: Sums, x: ca.MX, numbers: list[ca.MX]) -> None:
        self._sums = sums
        offsets, self._linear, self._weights = numbers[:3]
        columns = iter(numbers[3:])
        self._vectorised = [
            Vectorised(
                template.instructions,
                [_gather(x, places) for places in template.variables],
                [next(columns) for _ in template.parameters],
            )
            for template in sums.templates
        ]
        self._ends = np.cumsum([0, *(len(template.terms) for template in sums.templates)])
        self._weight_matrix = _matrix(sums.weights, self._weights)
        terms = _stack([vectorised.values() for vectorised in self._vectorised])
        self.values = ca.densify(
            offsets + _matrix(sums.linear, self._linear) @ x + self._weight_matrix @ terms
        )

    def jacobian(self) -> ca.MX:
        linear, weights = self._sums.linear, self._sums.weights
        slopes, terms, variables = [], [], []
        for template, vectorised, start in zip(
            self._sums.templates, self._vectorised, self._ends, strict=False
        ):
            for leaf, slope in vectorised.slopes():
                slopes.append(slope)
                terms.append(start + np.arange(len(template.terms)))
                variables.append(template.variables[leaf])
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
        if not self._vectorised:
            return ca.MX(n, n)
        weights = ca.vertsplit(ca.densify(self._weight_matrix.T @ multipliers), self._ends.tolist())
        curvatures, rows, columns, factors = [], [], [], []
        for template, vectorised, weight in zip(self._sums.templates, self._vectorised, weights, strict=True):
            for first, second, curvature in vectorised.curvatures(weight):
                one, other = template.variables[first], template.variables[second]
                curvatures.append(curvature)
                rows.append(np.minimum(one, other))
                columns.append(np.maximum(one, other))
                # Where two leaves are the same variable, both triangles reach the diagonal.
                factors.append(1 + ((one == other) & (first != second)))
        doubling = ca.MX(ca.DM(joined(factors).astype(float).tolist()))
        starts = np.arange(doubling.numel() + 1)
        return _summed((n, n), joined(rows), joined(columns), starts, doubling, _stack(curvatures))


def _summed(
    size: tuple[int, int], rows: Indices, columns: Indices, starts: Indices, factors: ca.MX, sources: ca.MX
) -> ca.MX:
    """The matrix to which source i adds, for each k in range(*starts[i : i + 2]), itself times factor k."""
    if not rows.size:
        return ca.MX(*size)
    entries, targets = np.unique(columns.astype(np.int64) * size[0] + rows, return_inverse=True)
    adding = ca.MX(_pattern((len(entries), sources.numel()), starts, targets), factors)
    column_starts = np.searchsorted(entries, np.arange(size[1] + 1, dtype=np.int64) * size[0])
    return ca.MX(_pattern(size, column_starts, entries % size[0]), ca.densify(adding @ sources))


def _matrix(matrix: csc_matrix, entries: ca.MX) -> ca.MX:
    if not matrix.nnz:
        return ca.MX(*matrix.shape)
    return ca.MX(_pattern(matrix.shape, matrix.indptr, matrix.indices), entries)


def _pattern(size: tuple[int, int], starts: Indices, rows: Indices) -> ca.Sparsity:
    return ca.Sparsity(*size, starts.tolist(), rows.tolist())


def _gather(column: ca.MX, places: Indices) -> ca.MX:
    return ca.vec(column.nz[places.tolist()]) if places.size else ca.MX(0, 1)


def _stack(columns: list[ca.MX]) -> ca.MX:
    return ca.vertcat(ca.MX(0, 1), *columns)
