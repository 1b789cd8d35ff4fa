"""The exact Hessian H of the Lagrangian, and the shift that makes B = H + shift I fit for a step.

The KKT solver raises the shift until its matrix has the right inertia. A floor under the shift acts as a
trust region: short steps raise it, and full steps let it fall until the step is Newton's.
"""

from __future__ import annotations

import numpy as np

from .._model import Pattern
from .._sparse import Products
from .._types import Array, Mask

FIRST_SHIFT = 1e-4  # times the typical curvature
LEAST_SHIFT, NO_SHIFT = 1e-12, 1e-16  # likewise; the second where even the first shortens the steps
LEAST_RAISED, LEAST_FLOOR = 1e-9, 1e-6  # likewise
FAINT_SHIFT = 1e-5  # likewise
FIRST_RISE, RISE = 10.0, 4.0  # while no shift is known that was enough, and afterwards
MEMORY = 1 / 3  # share of the last shift at which the search for the next one starts
LEAST_MEMORY = 1e-3
SHORT_STEP = 0.25
FLOOR_RISE, FLOOR_FALL = 3.0, 0.1


class ShiftedMatrix:
    def __init__(self, pattern: Pattern) -> None:
        self.pattern, self._products, self._ones = pattern, Products(pattern), np.ones(pattern.n)
        self.reset()

    def reset(self) -> None:
        self.shift = self.floor = self._last = 0.0
        self._raises, self._memory, self._least = 0, MEMORY, LEAST_SHIFT

    def take(self, diagonal: Array, entries: Array, typical: float) -> None:
        self.diagonal, self.entries, self.typical = diagonal, entries, typical
        self._off_sums: Array | None = None
        still_concave = self._raises > 1
        if self._raises:
            # A shift that was enough at the first try may be far too large, so it falls ever faster.
            self._memory = max(self._memory * MEMORY, LEAST_MEMORY) if self._raises == 1 else MEMORY
            self._last, self._raises = self.shift, 0
        self.shift = max(self.floor, self._least * typical)
        if still_concave:  # a try without a shift would most likely fail again
            self.shift, self._raises = max(self.shift, self._memory * self._last), 1

    def unshift(self) -> None:
        """For a Newton step, as far as the inertia allows."""
        self.shift, self.floor, self._raises = LEAST_SHIFT * self.typical, 0.0, 0

    def dot(self, v: Array) -> Array:
        return self._products.symmetric(self.entries, v, (self.diagonal + self.shift) * v)

    def coupling(self, compliances: Array) -> Array:
        """The curvature that each variable would lose if the others gave way with these compliances."""
        return self._products.symmetric(self.entries * self.entries, compliances, np.zeros(len(compliances)))

    @property
    def is_faintly_shifted(self) -> bool:
        """Whether the shift has been raised, by no more than rounding could call for."""
        return self._raises > 0 and self.shift <= FAINT_SHIFT * self.typical

    def is_dominant(self, diagonal: Array, free: Mask) -> bool:
        """Whether this diagonal outweighs the other entries, which proves convexity without a factor."""
        if self._off_sums is None:
            self._off_sums = self._products.symmetric(np.abs(self.entries), self._ones, np.zeros(len(free)))
        return not np.count_nonzero((diagonal <= self._off_sums) & free)

    def raise_shift(self) -> None:
        self._raises += 1
        if self._raises == 2 and self._memory < MEMORY:
            self.shift = max(RISE * self.shift, MEMORY * self._last)
        elif self._last:
            self.shift = max(RISE * self.shift, self._memory * self._last, LEAST_RAISED * self.typical)
        else:
            self.shift = max(FIRST_RISE * self.shift, FIRST_SHIFT * self.typical)

    def note_step(self, alpha: float) -> None:
        if alpha > 1 / SHORT_STEP and self.shift <= LEAST_SHIFT * self.typical:
            self._least = NO_SHIFT
        if alpha >= 1:
            self.floor *= FLOOR_FALL
        elif alpha < SHORT_STEP:
            self.floor = max(FLOOR_RISE * self.shift, LEAST_FLOOR * self.typical)
