"""The factor L with L L' ~ A A', kept by updates while rows and columns of A come and go."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dgeqrf, dpotrf

from ..._types import Array, Indices, Mask

DILATION = 0.9  # alpha: the share of a new row's squared length that stays in the span of the old rows
FEW_UPDATES = 2  # beyond this many rank-one updates, one blocked LAPACK call is quicker


class CholeskyUpdates(Protocol):
    """Low-rank changes of R = L'. See `bennett` for their meaning."""

    def rank_one(self, R: Array, x: Array, weight: float) -> Array | None: ...

    def bfgs(self, R: Array, u: Array, z: Array, curvature: float) -> Array | None: ...


def solve_lower(R: Array, b: Array) -> Array:
    """L^-1 b, for a vector or for each row of a block."""
    return dtrsv(R.T, b, lower=1) if b.ndim == 1 else dtrsm(1.0, R.T, b.T, lower=1).T


def solve_upper(R: Array, b: Array) -> Array:
    """L'^-1 b."""
    return dtrsv(R.T, b, lower=1, trans=1)


class Factor:
    """R = L' and the constraint behind each of its rows. Updates replace R and never write to it."""

    def __init__(self, updates: CholeskyUpdates) -> None:
        self._updates = updates
        self.R: Array = np.zeros((0, 0))
        self.rows: Indices = np.zeros(0, dtype=np.intp)

    def learn(self, p: Array, product: Array, curvature: float) -> None:
        """BFGS: make L L' p equal `product` = A A' p, where `curvature` is p' product."""
        self._take(self._updates.bfgs(self.R, self.R.dot(p), solve_lower(self.R, product), curvature))

    def guess(self, rows: Indices, lengths: Array) -> None:
        """Append rows as if they were orthogonal to all others."""
        self._append(rows, np.zeros((len(rows), len(self.rows))), np.diag(lengths))

    def try_to_activate(self, rows: Indices, products: Array) -> bool:
        """Append rows if their inner products, with the present rows and then each other, allow it."""
        k = len(self.rows)
        K = solve_lower(self.R, products[:, :k]) if k else products[:, :0]
        corner, failed = dpotrf(products[:, k:] - K.dot(K.T))
        if not failed:
            self._append(rows, K, corner)
        return not failed

    def activate(self, rows: Indices, products: Array) -> None:
        """Append rows in any case, halving the block until the ones that need a dilation stand alone."""
        if self.try_to_activate(rows, products):
            return
        k, half = len(self.rows), len(rows) // 2
        if half:
            self.activate(rows[:half], products[:half, : k + half])
            self.activate(rows[half:], products[half:])
        else:
            self._dilate(rows, products[0, :k], products[0, k])

    def _dilate(self, row: Indices, v: Array, square: float) -> None:
        """An inexact L leaves no room for the row a: stretch L along k = L^-1 J a until k'k = alpha a'a."""
        k = solve_lower(self.R, v)
        kk = k.dot(k)
        self._take(self._updates.rank_one(self.R, k, (kk / (DILATION * square) - 1) / kk))
        self._append(row, solve_lower(self.R, v[None]), np.sqrt([[(1 - DILATION) * square]]))

    def deactivate(self, leaving: Mask) -> None:
        """Remove the rows at the marked positions."""
        places, kept = leaving.nonzero()[0], (~leaving).nonzero()[0]
        R = self.R
        if not len(kept):
            R = R[:0, :0]
        elif len(places) > FEW_UPDATES:
            R = np.triu(dgeqrf(R[:, kept])[0][: len(kept)])
            R *= np.sign(R.diagonal())[:, None]
        else:
            for j in places[::-1]:
                R = self._without(R, j)
        self.R, self.rows = np.ascontiguousarray(R), self.rows[kept]

    def _without(self, R: Array, j: int) -> Array:
        others = np.arange(len(R)) != j
        smaller = R[others][:, others]
        if j < len(smaller):
            tail = smaller[j:, j:]
            updated = self._updates.rank_one(tail, solve_lower(tail, R[j, j + 1 :]), 1.0)
            if updated is not None:
                smaller[j:, j:] = updated
        return smaller

    def change_columns(self, columns: Array, sign: float) -> None:
        """Add (sign 1) or remove (sign -1) columns of A, given one per row, unless L cannot bear it."""
        X = solve_lower(self.R, columns)
        if len(X) == 1:
            self._take(self._updates.rank_one(self.R, X[0], sign))
        else:
            inner, failed = dpotrf(np.eye(len(self.R)) + sign * X.T.dot(X))
            self._take(None if failed else inner.dot(self.R))

    def _append(self, rows: Indices, K: Array, corner: Array) -> None:
        k = len(self.rows)
        R = np.zeros((k + len(rows), k + len(rows)))
        R[:k, :k], R[:k, k:], R[k:, k:] = self.R, K.T, corner
        self.R, self.rows = R, np.concatenate((self.rows, rows))

    def _take(self, R: Array | None) -> None:
        if R is not None:
            self.R = R
