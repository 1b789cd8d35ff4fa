"""The stored approximation A of the working rows of J, and QR factors that follow each change of it.

What is factored is A' on the free variables, above a diagonal E:

    [ A' ]  =  [ Y  Z ] [ R ]      with  E^2 = REGULARISATION |a_i|^2 + shift
    [ E  ]              [ 0 ]

E gives each row an artificial variable. So R is regular whatever the rank of A, and a seed gamma I on all
n + k variables yields the lower right block -E^2 / gamma of the KKT matrix. A fixed variable is a zero row.
A change of rank one costs O(n k) for k working rows, or O(n^2) if Z is kept.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag, qr, qr_delete, qr_insert, qr_update

from ..._kkt.base import FIXED_WEIGHT, REGULARISATION, ZERO_ROW
from ..._limits import require_dense_storage
from ..._types import Array, Indices, Mask

COPIES = 5  # of the orthogonal factor, A among them, alive during an update
DRIFT = 100.0  # a row is factored anew once its length has changed by this factor


def require_jacobian_storage(method: str, n: int, rows: int) -> None:
    """`rows` is the size of the working set."""
    columns = n + rows if method == "nullspace" else rows
    require_dense_storage(
        COPIES * (n + rows) * columns,
        f"kkt={method} with {n} variables and up to {rows} working rows",
        "kkt=auto",
    )


class StoredJacobian:
    def __init__(self, n: int, keeps_null_space: bool) -> None:
        self._keeps_null_space = keeps_null_space
        self.free: Mask = np.ones(n, dtype=bool)
        self._shift = 0.0
        self.clear()

    def clear(self) -> None:
        self.rows: Indices = np.zeros(0, dtype=np.intp)
        self.A: Array = np.zeros((0, len(self.free)))
        self.E: Array = np.zeros(0)
        self._Q = self._R = np.zeros((0, 0))

    @property
    def Y(self) -> Array:
        return self._Q[:, : len(self.rows)]

    @property
    def Z(self) -> Array:
        return self._Q[:, len(self.rows) :]

    @property
    def R(self) -> Array:
        return self._R[: len(self.rows)]

    def update(self, r: Array, rho: Array) -> None:
        """A += r rho'."""
        self.A += np.outer(r, rho)
        self._update_factors(r, rho * self.free)

    def append(self, rows: Indices, gradients: Array) -> None:
        n, k, new = len(self.free), len(self.rows), len(rows)
        self.rows, self.A = np.concatenate((self.rows, rows)), np.concatenate((self.A, gradients))
        self.E = np.concatenate((self.E, self._diagonal(gradients)))
        columns = np.zeros((n + k + new, new))
        columns[:n], columns[n + k :] = (gradients * self.free).T, np.diag(self.E[k:])
        if not k:
            mode = "full" if self._keeps_null_space else "economic"
            self._Q, self._R = qr(columns, mode=mode, check_finite=False)
            return
        if self._keeps_null_space:
            Q, R = block_diag(self._Q, np.eye(new)), np.concatenate((self._R, np.zeros((new, k))))
        else:
            Q, R = np.concatenate((self._Q, np.zeros((new, k)))), self._R
        self._Q, self._R = qr_insert(Q, R, columns, k, "col", check_finite=False)

    def remove(self, leaving: Mask) -> None:
        """Remove the rows at the marked positions."""
        if leaving.all():
            self.clear()
            return
        for place in leaving.nonzero()[0][::-1]:
            Q, R = qr_delete(self._Q, self._R, place, 1, "col", overwrite_qr=True, check_finite=False)
            self._Q, self._R = qr_delete(Q, R, len(self.free) + place, 1, "row", check_finite=False)
        self.rows, self.A, self.E = self.rows[~leaving], self.A[~leaving], self.E[~leaving]

    def follow(self, free: Mask, shift: float) -> None:
        """Fix and free variables, and keep E in step with the shift and with the lengths of the rows."""
        changed = (free != self.free).nonzero()[0]
        # More updates than rows cost more than a factorisation.
        anew = shift != self._shift or len(changed) > len(self.rows)
        self.free, self._shift = free, shift
        if not anew:
            for j in changed:
                sign = np.zeros(len(free))
                sign[j] = 1.0 if free[j] else -1.0
                self._update_factors(self.A[:, j], sign)
        ratio = self._diagonal(self.A) / self.E
        stale = anew | (ratio > DRIFT) | (ratio < 1 / DRIFT)
        if stale.any():
            rows, gradients = self.rows[stale], self.A[stale]
            self.remove(stale)
            self.append(rows, gradients)

    def padded(self, v: Array) -> Array:
        """A vector or the rows of a block, zero on the fixed and on the artificial variables."""
        return np.concatenate((v * self.free, np.zeros((*v.shape[:-1], len(self.rows)))), axis=-1)

    def _diagonal(self, gradients: Array) -> Array:
        squares = np.einsum("ij,ij,j->i", gradients, gradients, self.free + FIXED_WEIGHT)
        return np.sqrt(REGULARISATION * (squares + ZERO_ROW) + self._shift)

    def _update_factors(self, r: Array, rho: Array) -> None:
        if r.any() and rho.any():
            u = np.concatenate((rho, np.zeros(len(r))))
            self._Q, self._R = qr_update(self._Q, self._R, u, r.copy(), True, check_finite=False)
