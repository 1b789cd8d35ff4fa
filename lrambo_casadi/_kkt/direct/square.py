"""Newton's step for as many rows as free variables, from an LU factor of J itself."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_matrix
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.sparse.linalg import splu

from ..._model import Pattern
from ..._types import Array, Mask

COST_DIGITS = 16  # steps in which the pairing tells apart the entries within a factor of 2

Inverse = Callable[[Array], Array]


def dense_inverse(matrix: Array, free: Mask, rows: Mask) -> Inverse | None:
    factor, pivots, singular = dgetrf(matrix[rows][:, free])
    return None if singular else partial(_step, lambda b: dgetrs(factor, pivots, b)[0], free, rows)


def sparse_inverse(entries: Array, pattern: Pattern, free: Mask, rows: Mask) -> Inverse | None:
    """The rows of J are the columns of the matrix that SuperLU gets."""
    transposed = _transposed(entries, pattern, free[pattern.columns] & rows[pattern.rows], free, rows)
    try:
        return (
            None
            if transposed is None
            else partial(_step, partial(splu(transposed).solve, trans="T"), free, rows)
        )
    except RuntimeError:
        return None


def pairing(entries: Array, pattern: Pattern, free: Mask, rows: Mask) -> Mask | None:
    kept = free[pattern.columns] & rows[pattern.rows] & (entries != 0)
    # Whole numbers above 0, on which SciPy's search is sure to end.
    costs = np.ceil(-COST_DIGITS * np.log2(np.abs(entries) / np.abs(entries).max(initial=0.0))) + 1
    if (transposed := _transposed(costs, pattern, kept, free, rows)) is None:
        return None
    try:
        chosen = min_weight_full_bipartite_matching(transposed.T)[1]
    except ValueError:
        return None
    partner = np.full(pattern.m, -1)
    partner[rows] = free.nonzero()[0][chosen]
    return partner[pattern.rows] == pattern.columns


def _step(solve: Inverse, free: Mask, rows: Mask, target: Array) -> Array:
    d = np.zeros(len(free))
    d[free] = solve(target[rows])
    return d


def _transposed(entries: Array, pattern: Pattern, kept: Mask, free: Mask, rows: Mask) -> csc_matrix | None:
    """Of the kept entries. None if a row has none."""
    lengths, size = np.bincount(pattern.rows[kept], minlength=pattern.m)[rows], int(np.count_nonzero(rows))
    if not lengths.all():
        return None
    columns = (np.cumsum(free) - 1)[pattern.columns[kept]]
    return csc_matrix((entries[kept], columns, np.r_[0, np.cumsum(lengths)]), shape=(size, size))
