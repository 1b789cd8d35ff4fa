"""The published step as a preconditioner: the inverse of L (I / gamma - V N^-1 V') L'."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgetrs, dorgqr, dsyev

from ..._types import Array
from ..triangular import solve_lower, solve_upper

LEAST_EIGENVALUE = 1e-8  # of the core, times gamma


def preconditioner(R: Array, JU: Array, N: tuple[Array, ...], gamma: float) -> Callable[[Array], Array]:
    """`JU` is (L V)', and `N` the LU factors of N. It is made positive definite in spite of stale data."""
    if not len(JU):
        return lambda r: gamma * solve_upper(R, solve_lower(R, r))
    V = solve_lower(R, JU)
    rank = min(V.shape)
    reflectors, factors, _, _ = dgeqrf(V.T)
    Q = dorgqr(reflectors[:, :rank], factors)[0]
    T = V.dot(Q)
    values, vectors, _ = dsyev(np.eye(rank) - gamma * T.T.dot(dgetrs(*N, T)[0]))
    Q = Q.dot(vectors)
    change = 1 / np.maximum(np.abs(values), LEAST_EIGENVALUE) - 1

    def apply(r: Array) -> Array:
        z = solve_lower(R, r)
        return gamma * solve_upper(R, z + Q.dot(change * z.dot(Q)))

    return apply
