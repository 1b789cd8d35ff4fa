"""L-SR1 as the thesis keeps it: pairs are skipped, never damped, and Algorithm 4 moves gamma if it must."""

from __future__ import annotations

import copy
from itertools import pairwise

import numpy as np

from ..._hessian.base import Compact, Hessian
from ..._hessian.compact import Pairs, lsr1, lsr1_eigenvalues, usable_pairs
from ..._types import Array
from ..._vectors import length

LEAST_COSINE = 1e-8  # between s and w - B s, for the update to be defined
MARGIN = 1e-6  # relative distance that gamma keeps from the eigenvalues, where M or N is singular
SPLIT = 0.5  # where Algorithm 4 tries a shift, between two neighbouring distances
# The thesis leaves open how far beyond the last eigenvalue the final shift goes.
OVERSHOOT = 1.5
LEAST_SHIFT = 1e-3  # times gamma


def is_allowed(gamma: float, t1: list[float], t2: list[float]) -> bool:
    """Lehmann's criterion (51): B is positive definite if as many t1 as t2 exceed gamma."""
    clear = all(abs(gamma - t) > MARGIN * gamma for t in t1 + t2)
    return gamma > 0 and clear and sum(t > gamma for t in t1) == sum(t > gamma for t in t2)


def adjusted_gamma(gamma: float, t1: list[float], t2: list[float]) -> float:
    """Algorithm 4: try ever larger shifts, first down and then up."""
    if is_allowed(gamma, t1, t2):
        return gamma
    distances = sorted(abs(gamma - t) for t in t1 + t2)
    for near, far in pairwise(distances):
        shift = near + SPLIT * (far - near)
        for candidate in (gamma - shift, gamma + shift):
            if is_allowed(candidate, t1, t2):
                return candidate
    shift = OVERSHOOT * distances[-1] + LEAST_SHIFT * gamma
    return gamma - shift if gamma > shift else gamma + shift


class PublishedLSR1(Hessian):
    def __init__(self, n: int, memory: int) -> None:
        self._identity = np.ones(n)
        self._pairs = Pairs(n, memory)

    def reset(self, gamma: float) -> None:
        self._pairs.keep(0)
        self.compact = Compact.identity(gamma, len(self._identity), self._pairs.serial)

    def update(self, s: Array, w: Array, Bs: Array) -> None:
        """A pair that would leave Q or S'S indefinite is skipped, and the memory stays as it was."""
        size, r = length(s), w - Bs
        if not (s.dot(w) > 0 and abs(r.dot(s)) > LEAST_COSINE * length(r) * size):
            return
        pairs = copy.copy(self._pairs)
        pairs.add(s / size, w / size)
        products, l = pairs.products(self._identity), len(pairs.S)
        if usable_pairs(products) == l:
            gamma = adjusted_gamma(self.compact.gamma, *lsr1_eigenvalues(products, l))
            self._pairs, self.compact = pairs, lsr1(products, gamma, l)
