"""The approximation A of the rows that have been near their bounds, and the step that it gives.

With Theta the inverse of the Hessian's diagonal on the free variables, and C stacking U and A, the Gram
matrix C Theta C' follows the updates of A and the changes of the free variables. So a working set costs one
Cholesky factor R'R = A Theta A' + delta, and no product of two matrices.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dgemm, dger
from scipy.linalg.lapack import dpotrf

from ..._hessian.base import Compact
from ..._limits import BYTES_PER_NUMBER, MAX_DENSE_BYTES, require_dense_storage
from ..._types import Array, Indices, Mask
from ..base import REGULARISATION, ZERO_ROW, Step
from ..triangular import FINE_REGULARISATION, Conditioning, orthogonal_factor
from .factor import Factor

COPIES = 3  # of A and of its Gram matrix, alive at one time


def _numbers(n: int, rows: int) -> int:
    return COPIES * rows * (n + rows)


def rows_fit(n: int, rows: int) -> bool:
    return _numbers(n, rows) * BYTES_PER_NUMBER <= MAX_DENSE_BYTES


def require_row_storage(n: int, rows: int) -> None:
    require_dense_storage(
        _numbers(n, rows), f"kkt=stored with {n} variables and {rows} rows", "kkt=seminormal"
    )


class Approximation:
    _free: Mask  # the variables that the Gram matrix is taken over

    def __init__(self, n: int, m: int) -> None:
        self.rows: Indices = np.zeros(0, dtype=np.intp)
        self.holds: Mask = np.zeros(m, dtype=bool)
        self._C, self._conditioning = np.zeros((0, n)), Conditioning()
        self._hessian = Compact.identity(1.0, n, 0)
        self._gram: Array | None = None
        self._squares: Array | None = None

    @property
    def A(self) -> Array:
        return self._C[len(self._hessian.U) :]

    @property
    def squares(self) -> Array:
        """The diagonal of A B0^-1 A', as it was before the updates at this point."""
        if self._squares is None:
            self._squares = (self.A * self.A).dot(1 / self._hessian.b) + ZERO_ROW / self._hessian.gamma
        return self._squares

    def use(self, hessian: Compact) -> None:
        self._C, self._hessian = np.concatenate((hessian.U, self.A)), hessian
        self._gram = self._squares = None

    def assign(self, rows: Indices, gradients: Array) -> None:
        """Add these rows, or overwrite them."""
        new = ~self.holds[rows]
        self.A[np.argsort(self.rows)[np.searchsorted(np.sort(self.rows), rows[~new])]] = gradients[~new]
        self._C, self.rows = np.concatenate((self._C, gradients[new])), np.concatenate((self.rows, rows[new]))
        self.holds[rows] = True
        self._gram = self._squares = None

    def update(self, r: Array, rho: Array) -> None:
        """A += r rho'."""
        r = np.concatenate((np.zeros(len(self._hessian.U)), r))
        if self._gram is not None:
            weighted = rho * self._free / self._hessian.b
            half = self._C.dot(weighted) + rho.dot(weighted) / 2 * r
            self._add_to_gram(np.array((r, half)), np.array((half, r)))
        self._C = dger(1.0, rho, r, a=self._C.T, overwrite_a=True).T

    def reverse(self, y: Array) -> Array:
        return y[self.rows].dot(self.A)

    def spread(self, values: Array) -> Array:
        """From the stored rows to all."""
        spread = np.zeros(len(self.holds))
        spread[self.rows] = values
        return spread

    def _add_to_gram(self, left: Array, right: Array) -> None:
        assert self._gram is not None
        if self._gram.size:
            self._gram = dgemm(1.0, left.T, right, 1.0, self._gram.T, overwrite_c=True).T

    def _gram_on(self, free: Mask) -> Array:
        b = self._hessian.b
        if self._gram is None:
            scaled = self._C * np.sqrt(free / b)
            self._gram = scaled.dot(scaled.T)
        elif len(changed := (free != self._free).nonzero()[0]):
            columns = self._C[:, changed].T
            self._add_to_gram(columns, columns * (np.where(free, 1.0, -1.0) / b)[changed, None])
        self._free = free
        return self._gram

    def factor(self, free: Mask, rows: Mask, delta: Array | float) -> Factor:
        places, l = rows[self.rows].nonzero()[0], len(self._hessian.U)
        corner, squares = (delta + np.zeros(len(rows)))[self.rows[places]], self.squares[places]
        gram, conditioning = self._gram_on(free), self._conditioning
        block = gram.take(l + places, 0).take(l + places, 1)
        block.flat[:: len(block) + 1] += corner + REGULARISATION * squares
        L, failed = dpotrf(block.T, lower=1, overwrite_a=True)

        def orthogonal(regularisation: float) -> Array:
            columns = (self.A[places][:, free] * self._hessian.b[free] ** -0.5).T
            return orthogonal_factor([columns], corner + regularisation * squares)

        R = orthogonal(REGULARISATION) if failed else L.T  # rounding can spoil the Gram matrix
        hard = np.count_nonzero(corner < REGULARISATION * squares)
        if 0 < hard <= np.count_nonzero(free) and conditioning.doubts(R, squares):
            R = finer if conditioning.accepts(finer := orthogonal(FINE_REGULARISATION), squares) else R
        return Factor(R, self._C, gram[:l], self._hessian, free, l + places, corner)

    def apply(self, factor: Factor, gradient: Array, fixed_step: Array, target: Array) -> Step:
        hessian, l = self._hessian, len(self._hessian.U)
        d, y, Cd = factor.solve(gradient, fixed_step, target[self.rows[factor.chosen - l]])
        gradient = gradient + y[l:].dot(self.A)
        Bd = hessian.b * d + y[:l].dot(hessian.U)
        return Step(d, self.spread(y[l:]), self.spread(Cd[l:]), gradient, gradient + Bd)
