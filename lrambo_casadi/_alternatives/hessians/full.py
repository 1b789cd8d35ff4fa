"""A dense Hessian model, which forgets no update, kept as its eigenvalues and eigenvectors.

    B = V' diag(values) V + gamma (I - V'V),   with one orthonormal eigenvector per row of V.

V spans the directions of all updates so far, so it grows to n by n. The KKT solvers get U = |values -
gamma|^(1/2) V and the signs as M.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..._hessian.base import Compact, Hessian
from ..._limits import require_dense_storage
from ..._types import Array
from ..._vectors import is_finite, length

COPIES = 8  # n by n arrays alive in an update and in the KKT solver
NEW_DIRECTION = 1e-10  # share of a vector's length that must lie outside the span of V
LEAST_EIGENVALUE = 1e-14  # times the largest; rounding decides the sign of smaller ones


def require_hessian_storage(name: str, n: int, m: int) -> None:
    what = f"hessian={name} with {n} variables"
    require_dense_storage(n * (COPIES * n + m), what, "hessian=lsr1 or hessian=lbfgs")


class FullHessian(Hessian, ABC):
    """With `rescale`, the first pair replaces the starting gamma, which is then only a guess."""

    def __init__(self, n: int, rescale: bool) -> None:
        self._n, self._rescale = n, rescale

    def reset(self, gamma: float) -> None:
        self._V, self._values = np.zeros((0, self._n)), np.zeros(0)
        self._guessed = self._rescale
        self.compact = Compact.identity(gamma, self._n, 0)

    def update(self, s: Array, w: Array, Bs: Array) -> None:
        size = length(s)
        if not size > 0:
            return
        s, w = s / size, w / size
        if self._guessed and s.dot(w) > 0:
            self.reset(self._measured_gamma(s, w))
            self._guessed = False
        # The given B s is zero on resting variables, and a formula that took it could lose definiteness.
        terms = self._terms(s, w, self._power(s, 1))
        if terms and all(is_finite(weight * vector) for weight, vector in terms):
            self._add(terms)

    @abstractmethod
    def _measured_gamma(self, s: Array, w: Array) -> float:
        """A multiple of the identity that suits the first pair, for which |s| = 1 and s'w > 0."""

    @abstractmethod
    def _terms(self, s: Array, w: Array, Bs: Array) -> list[tuple[float, Array]]:
        """The update, as a sum of weight * v v'."""

    def _power(self, v: Array, exponent: int) -> Array:
        """B v or B^-1 v."""
        inside = self._V.dot(v)
        product = (inside * self._values**exponent).dot(self._V)
        if len(self._V) < self._n:
            product += (v - inside.dot(self._V)) * self.compact.gamma**exponent
        return product

    def _add(self, terms: list[tuple[float, Array]]) -> None:
        V, gamma = self._V, self.compact.gamma
        for _, vector in terms:
            V = _extended(V, vector)
        inside = np.diag(np.concatenate((self._values, np.full(len(V) - len(self._V), gamma))))
        for weight, vector in terms:
            projected = V.dot(vector)
            inside += np.outer(weight * projected, projected)
        values, rotation = np.linalg.eigh(inside)
        self._values = values = np.maximum(values, LEAST_EIGENVALUE * values[-1])
        self._V = V = rotation.T.dot(V)
        if len(V) == self._n:
            # Any gamma gives the same B now, and one amid the eigenvalues cancels least.
            gamma = float(np.sqrt(values[0] * values[-1]))
        excess, no_pairs = values - gamma, self.compact.S
        U, M = np.sqrt(np.abs(excess))[:, None] * V, np.diag(np.copysign(1.0, excess))
        self.compact = Compact(gamma, np.full(self._n, gamma), U, M, no_pairs, no_pairs, 0)


def _extended(V: Array, vector: Array) -> Array:
    """The basis with one more row, unless it spans the vector. Projecting twice keeps it orthonormal."""
    outside = vector - V.dot(vector).dot(V)
    outside -= V.dot(outside).dot(V)
    size = length(outside)
    if len(V) == len(vector) or not size > NEW_DIRECTION * length(vector):
        return V
    return np.concatenate((V, outside[None] / size))
