"""Dense damped SR1, (13) of the thesis: B+ = B + epsilon r r' / r's with r = w - B s.

The update multiplies det B by 1 + epsilon r'B^-1 r / r's. Epsilon is 1 unless that factor would be too
small, so B stays positive definite.
"""

from __future__ import annotations

from ..._types import Array
from ..._vectors import length
from .full import FullHessian

LEAST_COSINE = 1e-8  # between r and s, below which the update is skipped
LEAST_DETERMINANT_FACTOR = 0.1
# A nearly singular B damps every update away. After this many in a row, the next pair starts B afresh.
LEAST_EPSILON = 0.01
MAX_FROZEN = 3
UNDERESTIMATE = 0.5  # a first gamma below s'w / s's makes the first update a positive one


class DenseSR1(FullHessian):
    def reset(self, gamma: float) -> None:
        super().reset(gamma)
        self._frozen = 0

    def _measured_gamma(self, s: Array, w: Array) -> float:
        return UNDERESTIMATE * s.dot(w)

    def _terms(self, s: Array, w: Array, Bs: Array) -> list[tuple[float, Array]]:
        r = w - Bs
        rs = r.dot(s)
        if not abs(rs) > LEAST_COSINE * length(r):
            return []
        weight = max(1 / rs, (LEAST_DETERMINANT_FACTOR - 1) / r.dot(self._power(r, -1)))
        self._frozen = self._frozen + 1 if weight * rs < LEAST_EPSILON else 0
        if self._frozen >= MAX_FROZEN:
            self._guessed, self._frozen = True, 0
        return [(weight, r)]
