"""The limited-memory model: L-SR1, with L-BFGS from the same pairs standing by."""

from __future__ import annotations

import math

from .._types import Array
from .._vectors import length
from .base import Compact, Hessian
from .compact import Pairs, lbfgs, lsr1, lsr1_eigenvalues, usable_pairs
from .diagonal import Diagonal
from .lehmann import nearest_gamma

# Powell's damping leaves a pair this share of the model's curvature. A small positive curvature is a
# measurement, and is raised less than a negative one.
DAMPING = 0.2
LEAST_CURVATURE = 0.01
# A long solve is a sign of ill-conditioning, so a memory that is not set grows while pairs are cheap.
FIRST_MEMORY = 8
MOST_MEMORY = 32
STEPS_PER_PAIR = 2
GROWTH_NUMBERS = 50_000  # n times the pairs
NO_CURVATURE = 1e-12  # share of gamma below which a curvature is the rounding of a linear function
FAR_GAMMA = 3.0  # L-BFGS steps in if L-SR1 needs a gamma this many times above the aim
MISJUDGED = 2.0  # the other formula takes over when the curvature along a step is off by this factor


def damped(s: Array, w: Array, Bs: Array) -> Array:
    """Move w towards B s until s'w is safely positive."""
    sw, sBs = s.dot(w), s.dot(Bs)
    share = LEAST_CURVATURE if sw > 0 else DAMPING
    if sw >= share * sBs:
        return w
    theta = (1 - share) * sBs / (sBs - sw)
    return theta * w + (1 - theta) * Bs


class LimitedMemory(Hessian):
    """With `symmetric_rank_one` off, it is plain L-BFGS. With `diagonal` off, the seed is gamma I."""

    def __init__(
        self, n: int, memory: int | None, symmetric_rank_one: bool = True, diagonal: bool = True
    ) -> None:
        self._n, self._rank_one, self._learns_diagonal = n, symmetric_rank_one, diagonal
        self._pairs = Pairs(n, memory or FIRST_MEMORY)
        self._most = memory or min(max(FIRST_MEMORY, GROWTH_NUMBERS // max(n, 1)), MOST_MEMORY)
        self._least, self._first_serial = self._pairs.memory, 0

    def reset(self, gamma: float) -> None:
        self._pairs.keep(0)
        self._first_serial = self._pairs.serial
        self._diagonal: Diagonal | None = None
        self._wants_rank_one, self._is_rank_one = True, False
        self.compact = Compact.identity(gamma, self._n, self._pairs.serial)

    def update(self, s: Array, w: Array, Bs: Array) -> None:
        size = length(s)
        if not size > 0:
            return
        s, w, Bs = s / size, w / size, Bs / size
        pairs, sBs = self._pairs, s.dot(Bs)
        if not (len(pairs.S) and sBs > 0):
            # The first gamma is a guess, and must not damp the first measurement.
            measured = length(w) > NO_CURVATURE * self.compact.gamma
            Bs = (length(w) if measured else DAMPING * self.compact.gamma) * s
        elif not sBs / MISJUDGED < s.dot(w) < sBs * MISJUDGED:
            self._wants_rank_one = not self._is_rank_one
        diagonal = self._diagonal = self._diagonal or Diagonal(self._n)
        if self._learns_diagonal:
            diagonal.learn(s, w)
        pairs.memory = min(
            max(self._least, (pairs.serial - self._first_serial) // STEPS_PER_PAIR), self._most
        )
        pairs.add(s, damped(s, w, Bs))
        self.compact = self._model(diagonal.D)

    def _model(self, D: Array) -> Compact:
        products = self._pairs.products(D)
        aim = products.SW.item(0) / products.SS.item(0)
        self._is_rank_one = False
        if self._rank_one and self._wants_rank_one:
            l = usable_pairs(products)
            gamma = nearest_gamma(aim, *lsr1_eigenvalues(products, l))
            if gamma < FAR_GAMMA * aim:
                self._is_rank_one = True
                return lsr1(products, gamma, l)
        return lbfgs(products, math.sqrt(products.WW.item(0) / products.SS.item(0)))
