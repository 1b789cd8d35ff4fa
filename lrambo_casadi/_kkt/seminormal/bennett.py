"""Bennett's rotation-free updates of a Cholesky factor, with no loop over single rows.

The factor is stored as R = L', upper triangular. For L+ L+' = L (I + X C X') L' with rows x_i of X, let

    K_i = C^-1 + sum_{j<i} x_j x_j',   d_i = det K_{i+1} / det K_i,   p_i = K_{i+1}^-1 x_i.

Then row j of R+ is sqrt(d_j) (R_j + p_j' sum_{i>j} x_i R_i). For ranks one and two, the K_i are a `cumsum`.
Each function returns a new array, or None if the result would not be positive definite.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from ..._types import Array
from ..._vectors import is_finite

BLOCK = 48  # rows of R in one matrix product
ABOVE = np.triu(np.ones((BLOCK, BLOCK)), 1)


def rank_one(R: Array, x: Array, weight: float) -> Array | None:
    """L+ L+' = L (I + weight x x') L'."""
    K = np.empty(len(x) + 1)
    K[0], K[1:] = 1 / weight, x * x
    K = K.cumsum()
    return _rebuild(R, K[1:] / K[:-1], x[:, None], (x / K[1:])[:, None])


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
    return _rebuild(R, size[1:] / size[:-1], np.array((z, u)).T, np.array((p_z, p_u)).T)


def low_rank(R: Array, X: Array, sign: float) -> Array | None:
    """L+ L+' = L (I + sign X X') L'. The pivots of a block of rows come from its Cholesky factor."""
    pivots, P, C = np.empty(len(X)), np.empty_like(X), sign * np.eye(X.shape[1])
    for start in range(0, len(X), BLOCK):
        some = slice(start, start + BLOCK)
        XC = X[some].dot(C)
        T, failed = dpotrf(np.eye(len(XC)) + XC.dot(X[some].T))
        if failed:
            return None
        H = dtrsm(1.0, T, XC, trans_a=1)
        pivots[some], P[some] = T.diagonal() ** 2, H / T.diagonal()[:, None]
        C -= H.T.dot(H)
    return _rebuild(R, pivots, X, P)


def _rebuild(R: Array, pivots: Array, X: Array, P: Array) -> Array | None:
    if not (is_finite(pivots) and pivots.min() > 0):
        return None
    roots = np.sqrt(pivots)
    P = P * roots[:, None]
    updated, below = np.zeros(R.shape), np.zeros((X.shape[1], len(R)))
    for start in reversed(range(0, len(R), BLOCK)):
        some = slice(start, start + BLOCK)
        rows = R[some, start:]
        T = P[some].dot(X[some].T) * ABOVE[: len(rows), : len(rows)]
        T.flat[:: len(T) + 1] = roots[some]
        updated[some, start:] = T @ rows + P[some] @ below[:, start:]
        below[:, start:] += X[some].T @ rows
    return updated
