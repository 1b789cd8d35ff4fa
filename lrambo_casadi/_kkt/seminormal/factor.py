"""The factor L with L L' ~ A A', kept by updates while rows and columns of A come and go."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dtpqrt

from ..._types import Array, Indices, Mask
from ..triangular import solve_lower
from .bennett import BLOCK, low_rank

DILATION = 0.9  # alpha: the share of a new row's squared length that stays in the span of the old rows
FEW_UPDATES = 2  # beyond this many rank-one updates, one blocked LAPACK call is quicker


class CholeskyUpdates(Protocol):
    """Low-rank changes of R = L'. See `bennett` for their meaning."""

    def rank_one(self, R: Array, x: Array, weight: float) -> Array | None: ...

    def bfgs(self, R: Array, u: Array, z: Array, curvature: float) -> Array | None: ...


class Factor:
    """R = L' and the constraint behind each of its rows. Updates replace R and never write to it."""

    def __init__(self, updates: CholeskyUpdates) -> None:
        self._updates = updates
        self.R: Array = np.zeros((0, 0))
        self.rows: Indices = np.zeros(0, dtype=np.intp)

    def learn(self, p: Array, product: Array, curvature: float) -> None:
        """BFGS: make L L' p equal `product` = A A' p, where `curvature` is p' product."""
        self._take(self._updates.bfgs(self.R, self.R.dot(p), solve_lower(self.R, product), curvature))

    def replace(self, rows: Indices, R: Array) -> None:
        self.R, self.rows = R, rows

    def guess(self, rows: Indices, lengths: Array) -> None:
        """Append rows as if they were orthogonal to all others."""
        self._append(rows, np.zeros((len(rows), len(self.rows))), np.diag(lengths))

    def try_to_activate(self, rows: Indices, products: Array) -> bool:
        """Append rows if their inner products, with the present rows and then each other, allow it."""
        k = len(self.rows)
        K = solve_lower(self.R, products[:, :k]) if k else products[:, :0]
        # Transposes are in LAPACK's order of storage.
        corner, failed = dpotrf((products[:, k:] - K.dot(K.T) if k else products).T, lower=1)
        if not failed:
            self._append(rows, K, corner.T)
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
            R = R.take(kept, axis=1)
            R = dtpqrt(0, min(BLOCK, len(kept)), R[kept], R[places])[0]
            R *= np.sign(R.diagonal())[:, None]
        else:
            for j in places[::-1]:
                R = self._without(R, j)
        self.R, self.rows = np.ascontiguousarray(R), self.rows[kept]

    def _without(self, R: Array, j: int) -> Array:
        smaller = np.zeros((len(R) - 1, len(R) - 1))
        smaller[:j, :j], smaller[:j, j:] = R[:j, :j], R[:j, j + 1 :]
        if j < len(smaller):
            tail = R[j + 1 :, j + 1 :].copy()
            updated = self._updates.rank_one(tail, solve_lower(tail, R[j, j + 1 :]), 1.0)
            smaller[j:, j:] = tail if updated is None else updated
        return smaller

    def change_columns(self, columns: Array, sign: float) -> None:
        """Add (sign 1) or remove (sign -1) columns of A, given one per row, unless L cannot bear it."""
        X = solve_lower(self.R, columns)
        if len(X) == 1:
            self._take(self._updates.rank_one(self.R, X[0], sign))
        else:
            self._take(low_rank(self.R, X.T, sign))

    def _append(self, rows: Indices, K: Array, corner: Array) -> None:
        k = len(self.rows)
        R = np.zeros((k + len(rows), k + len(rows)))
        R[:k, :k], R[:k, k:], R[k:, k:] = self.R, K.T, corner
        self.R, self.rows = R, np.concatenate((self.rows, rows))

    def _take(self, R: Array | None) -> None:
        if R is not None:
            self.R = R
