"""The filter line search's test of a trial point, with the constants of Waechter and Biegler (2006)."""

from __future__ import annotations

import math

from .._vectors import VALUE_ROUNDING

MOST_VIOLATION, SMALL_VIOLATION = 1e4, 1e-4  # times the first one
VIOLATION_MARGIN, OBJECTIVE_MARGIN = 1e-5, 1e-8
SLOPE_POWER, VIOLATION_POWER = 2.3, 1.1
SUFFICIENT_DECREASE = 1e-8
SHORTEST_SHARE = 0.05  # of the step length below which the linear models promise no acceptable point
HUGE = 1e100  # keeps the powers finite


class Filter:
    """It holds pairs of a violation and an objective. A trial point must beat each in one of the two."""

    def __init__(self, violation: float) -> None:
        self._size = max(1.0, violation)
        self._pairs: list[tuple[float, float]] = []

    def clear(self) -> None:
        self._pairs = []

    def aim(self, violation: float, objective: float, slope: float) -> None:
        """Begin a line search from a point with these values."""
        self._violation, self._objective, self._slope = violation, objective, slope
        # Beyond this step length, the objective must fall as Armijo asks.
        self._switch = math.inf
        if slope < 0 and violation <= SMALL_VIOLATION * self._size:
            self._switch = (
                min(violation, HUGE) ** VIOLATION_POWER / min(max(-slope, 1 / HUGE), HUGE) ** SLOPE_POWER
            )

    @property
    def shortest(self) -> float:
        by_objective = OBJECTIVE_MARGIN * self._violation / -self._slope if self._slope < 0 else math.inf
        return SHORTEST_SHARE * min(VIOLATION_MARGIN, by_objective, self._switch)

    def accepts(self, violation: float, objective: float, alpha: float) -> bool:
        objective -= VALUE_ROUNDING * abs(self._objective)
        if not self.admits(violation, objective):
            return False
        if alpha > self._switch:
            return objective <= self._objective + SUFFICIENT_DECREASE * alpha * self._slope
        most_violation, most_objective = self._corner()
        return violation <= most_violation or objective <= most_objective

    def admits(self, violation: float, objective: float) -> bool:
        return (
            math.isfinite(objective)
            and violation < MOST_VIOLATION * self._size
            and all(violation <= other or objective <= value for other, value in self._pairs)
        )

    def leave(self, alpha: float) -> None:
        """End the line search. Unless the step was one for the objective, its start is barred from now on."""
        if alpha <= self._switch:
            self._pairs.append(self._corner())

    def _corner(self) -> tuple[float, float]:
        return (1 - VIOLATION_MARGIN) * self._violation, self._objective - OBJECTIVE_MARGIN * self._violation
