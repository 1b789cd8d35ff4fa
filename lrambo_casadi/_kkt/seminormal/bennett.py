"""Bennett's rotation-free updates of a Cholesky factor, in loop-free form.

The factor is stored as R = L', upper triangular. For L+ L+' = L (I + X C X') L' with rows x_i of X, let

    K_i = C^-1 + sum_{j<i} x_j x_j',   d_i = det K_{i+1} / det K_i,   p_i = K_{i+1}^-1 x_i.

Then row j of R+ is sqrt(d_j) (R_j + p_j' sum_{i>j} x_i R_i), and every sum is a `cumsum`.
Both functions return a new array, or None if the result would not be positive definite.
"""

from __future__ import annotations

import numpy as np

from ..._types import Array
from ..._vectors import is_finite


def rank_one(R: Array, x: Array, weight: float) -> Array | None:
    """L+ L+' = L (I + weight x x') L'."""
    K = np.empty(len(x) + 1)
    K[0], K[1:] = 1 / weight, x * x
    K = K.cumsum()
    return _rebuild(R, K[1:] / K[:-1], ((x, x / K[1:]),))


def bfgs(R: Array, u: Array, z: Array, curvature: float) -> Array | None:
    """L+ L+' = L (I - u u' / |u|^2 + z z' / curvature) L'."""
    terms = np.zeros((3, len(u) + 1))
    terms[0, 0] = curvature
    terms[0, 1:], terms[1, 1:], terms[2, 1:] = z * z, z * u, (u * u)[::-1]
    zz, zu, uu = terms.cumsum(axis=1)
    # K = [[zz, zu], [zu, -uu]]. Summing uu from the far end leaves nothing in det K to cancel.
    uu = uu[::-1]
    size = zz * uu + zu * zu
    p_z = (uu[1:] * z + zu[1:] * u) / size[1:]
    p_u = (zu[1:] * z - zz[1:] * u) / size[1:]
    return _rebuild(R, size[1:] / size[:-1], ((z, p_z), (u, p_u)))


def _rebuild(R: Array, pivots: Array, terms: tuple[tuple[Array, Array], ...]) -> Array | None:
    if not (is_finite(pivots) and pivots.min() > 0):
        return None
    updated = R.copy()
    for x, p in terms:
        sums = R[:0:-1] * x[:0:-1, None]
        sums.cumsum(axis=0, out=sums)
        sums *= p[-2::-1, None]
        updated[:-1] += sums[::-1]
    updated *= np.sqrt(pivots)[:, None]
    return updated
