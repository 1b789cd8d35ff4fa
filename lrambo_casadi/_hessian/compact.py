"""The stored pairs, and the compact forms of L-SR1 and L-BFGS over the seed gamma D.

Pairs are rows, newest first. So in S W', the upper triangle holds P (newer s, older w) and the lower
triangle holds Q (older s, newer w), and dropping the oldest pairs leaves a leading block.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dsygv

from .._types import Array, Mask
from .base import Compact

# Least eigenvalues, with the diagonal scaled to one, that count as safely positive.
STEP_INDEPENDENCE = 1e-10
Q_DEFINITENESS = 1e-6


@dataclass(slots=True)
class Products:
    S: Array
    W: Array
    D: Array
    DS: Array
    SS: Array  # S D S'
    SW: Array  # S W'
    WW: Array  # W D^-1 W'
    serial: int


class Pairs:
    def __init__(self, n: int, memory: int) -> None:
        self.memory = memory
        self.S = self.W = np.zeros((0, n))
        self.serial = 0

    def add(self, s: Array, w: Array) -> None:
        self.S = np.concatenate((s[None], self.S[: self.memory - 1]))
        self.W = np.concatenate((w[None], self.W[: self.memory - 1]))
        self.serial += 1

    def keep(self, newest: int) -> None:
        self.S, self.W = self.S[:newest], self.W[:newest]

    def products(self, D: Array) -> Products:
        S, W = self.S, self.W
        # For large n, each array of the size of S costs more than the products themselves.
        DS, DW = (S * D, W / D) if np.count_nonzero(D != 1) else (S, W)
        return Products(S, W, D, DS, DS.dot(S.T), S.dot(W.T), DW.dot(W.T), self.serial)


@cache
def _upper(l: int) -> Mask:
    return np.triu(np.ones((l, l), dtype=bool))


@cache
def _shrink_diagonal(l: int, share: float) -> Array:
    return 1 - share * np.eye(l)


def usable_pairs(products: Products) -> int:
    """How many of the newest pairs keep S'S and Q safely positive definite, given that the newest does."""
    l = len(products.S)
    for matrix, margin in ((products.SS, STEP_INDEPENDENCE), (products.SW, Q_DEFINITENESS)):
        failed = dpotrf(matrix[:l, :l] * _shrink_diagonal(l, margin), 1)[1]
        l = max(1, failed - 1) if failed else l
    return l


def lsr1_eigenvalues(products: Products, l: int) -> tuple[list[float], list[float]]:
    """Those of the pencils (P, S'S) and (W'W, Q), for the newest l pairs."""
    SW = products.SW[:l, :l]
    t1 = dsygv(SW, products.SS[:l, :l], 1, "N", "U")[0]
    t2 = dsygv(products.WW[:l, :l], SW, 1, "N", "L")[0]
    return t1.tolist(), t2.tolist()


def lsr1(products: Products, gamma: float, l: int) -> Compact:
    """U = W - gamma D S and M = P - gamma S'S, from the newest l pairs."""
    S, W, SW = products.S[:l], products.W[:l], products.SW[:l, :l]
    M = np.where(_upper(l), SW, SW.T) - gamma * products.SS[:l, :l]
    U = -gamma * products.DS[:l]
    U += W
    return Compact(gamma, gamma * products.D, U, M, S, W, products.serial)


def lbfgs(products: Products, gamma: float) -> Compact:
    """U = (gamma D S, W) and M = -[[gamma S'S, Lo], [Lo', -Dg]], where P = Lo + Dg + Lo'."""
    l, SW = len(products.S), products.SW
    M = np.zeros((2 * l, 2 * l))
    M[:l, :l] = -gamma * products.SS
    M[l:, :l] = lower = np.where(_upper(l), 0.0, -SW.T)
    M[:l, l:] = lower.T
    M.ravel()[l * (2 * l + 1) :: 2 * l + 1] = SW.diagonal()
    U = np.concatenate((products.DS, products.W))
    U[:l] *= gamma
    return Compact(gamma, gamma * products.D, U, M, products.S, products.W, products.serial)
