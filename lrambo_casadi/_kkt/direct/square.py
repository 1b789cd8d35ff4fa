"""Newton's step for as many rows as free variables, from an LU factor of J itself."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from ..._model import JacobianEvaluation, Pattern
from ..._types import Array, Mask


def square_inverse(
    point: JacobianEvaluation, sparse: Pattern | None, free: Mask, rows: Mask
) -> Callable[[Array], Array] | None:
    solve = _dense(point, free, rows) if sparse is None else _sparse(point, sparse, free, rows)
    return None if solve is None else partial(_step, solve, free, rows)


def _step(solve: Callable[[Array], Array], free: Mask, rows: Mask, target: Array) -> Array:
    d = np.zeros(len(free))
    d[free] = solve(target[rows])
    return d


def _dense(point: JacobianEvaluation, free: Mask, rows: Mask) -> Callable[[Array], Array] | None:
    factor, pivots, singular = dgetrf(point.matrix[rows][:, free])
    return None if singular else lambda b: dgetrs(factor, pivots, b)[0]


def _sparse(
    point: JacobianEvaluation, pattern: Pattern, free: Mask, rows: Mask
) -> Callable[[Array], Array] | None:
    """The rows of J are the columns of the matrix that SuperLU gets."""
    kept, size = free[pattern.columns] & rows[pattern.rows], int(np.count_nonzero(rows))
    lengths = np.bincount(pattern.rows[kept], minlength=pattern.m)[rows]
    if not lengths.all():
        return None
    columns = (np.cumsum(free) - 1)[pattern.columns[kept]]
    transposed = csc_matrix((point.entries[kept], columns, np.r_[0, np.cumsum(lengths)]), shape=(size, size))
    try:
        return partial(splu(transposed).solve, trans="T")
    except RuntimeError:
        return None
