"""The price nu of a violated linearised row."""

from __future__ import annotations

import numpy as np

from .._vectors import largest
from .inner import InnerLoop
from .iterate import Bounds, Iterate
from .passes import FIRST_PRICE, MAX_PRICE, Direction

GROWTH = 10.0
CLEAR_GAIN = 0.1  # share of the violation's decrease that a higher price must add
MET = 1e-6  # share of a step that a row may stay violated by, and count as met
NO_GAIN = 1e-9  # share of the violation that counts as no decrease at all


class Elasticity:
    def __init__(self, inner: InnerLoop, bounds: Bounds) -> None:
        self._inner, self._bounds = inner, bounds
        self.nu = FIRST_PRICE
        self.stuck = False  # whether no price buys less violation at the last iterate

    def direction(self, iterate: Iterate) -> Direction:
        """Solve the subproblem, raising the price while that buys clearly less violation."""
        n = len(iterate.gradient)
        direction = self._inner.solve(iterate, self.nu)
        self.stuck = False
        if direction.elastic and self._meets_rows(iterate, direction):
            # Dependent rows can keep the price as their multipliers, since these cancel.
            self._inner.state = np.sign(direction.state)
            direction = self._inner.solve(iterate, self.nu)
        if not direction.elastic:
            self.nu = max(FIRST_PRICE, min(MAX_PRICE, GROWTH * largest(direction.y[n:])))
            return direction
        violation = self._bounds.total_excess(iterate.point.c)
        left = self._bounds.total_excess(iterate.point.c + direction.change[n:])
        while direction.elastic and self.nu < MAX_PRICE:
            gain = violation - left
            progressing = gain > NO_GAIN * violation
            if progressing and largest(direction.change[:n]) > iterate.step_limit():
                break
            dearer = self._inner.solve(iterate, GROWTH * self.nu)
            less = self._bounds.total_excess(iterate.point.c + dearer.change[n:])
            if progressing and dearer.elastic and left - less < CLEAR_GAIN * gain:
                self._inner.state = direction.state
                break
            direction, left, self.nu = dearer, less, GROWTH * self.nu
        self.stuck = direction.elastic and violation - left <= NO_GAIN * violation
        return direction

    def _meets_rows(self, iterate: Iterate, direction: Direction) -> bool:
        change = direction.change
        left = self._bounds.excess(iterate.point.c + change[self._bounds.n :])
        return largest(left) <= MET * largest(change)
