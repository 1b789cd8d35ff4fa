"""Products with a sparse matrix whose entries change while its pattern stays.

SciPy's compiled loops are called directly: its matrix classes take three times as long on a small matrix.
They are not a promised part of SciPy, so NumPy stands in where they are missing.
"""

from __future__ import annotations

import numpy as np

from ._model import Pattern
from ._types import Array, Indices

try:
    from scipy.sparse._sparsetools import csc_matvec, csr_matvec
except ImportError:
    csc_matvec = csr_matvec = None

NARROW = 2**31  # count below which indices take half the memory


def starts_of(lines: Indices, count: int) -> Indices:
    """Where each of so many lines begins among sorted entries, and where the last one ends."""
    return np.bincount(lines + 1, minlength=count + 1).cumsum()


class Products:
    """Each method adds its product to `total`, and returns that."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._m, self._n = pattern, pattern.m, pattern.n
        kind = np.int32 if max(len(pattern.rows), pattern.n, pattern.m) < NARROW else np.int64
        self._starts = starts_of(pattern.rows, pattern.m).astype(kind)
        self._columns = pattern.columns.astype(kind)

    def forward(self, entries: Array, v: Array, total: Array) -> Array:
        if csr_matvec is None:
            total += np.bincount(self._pattern.rows, entries * v[self._pattern.columns], self._m)
        else:
            csr_matvec(self._m, self._n, self._starts, self._columns, entries, v, total)
        return total

    def reverse(self, entries: Array, y: Array, total: Array) -> Array:
        if csc_matvec is None:
            total += np.bincount(self._pattern.columns, entries * y[self._pattern.rows], self._n)
        else:
            csc_matvec(self._n, self._m, self._starts, self._columns, entries, y, total)
        return total

    def symmetric(self, entries: Array, v: Array, total: Array) -> Array:
        """With the matrix plus its transpose."""
        return self.reverse(entries, v, self.forward(entries, v, total)) if len(entries) else total
