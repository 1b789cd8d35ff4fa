"""Accepts a step of the barrier start if it improves the violation or the objective.

This is a filter that holds the present point alone, since the objective changes with mu at every step.
"""

from __future__ import annotations

import math

from .._vectors import EPSILON

MOST_VIOLATION, SMALL_VIOLATION = 1e4, 1e-4  # times the first one
VIOLATION_MARGIN, OBJECTIVE_MARGIN = 1e-5, 1e-8
SLOPE_POWER, VIOLATION_POWER = 2.3, 1.1
SUFFICIENT_DECREASE = 1e-8
ROUNDING = 10 * EPSILON


class Filter:
    def __init__(self, violation: float) -> None:
        self._size = max(1.0, violation)

    def aim(self, violation: float, objective: float, slope: float) -> None:
        self._violation, self._objective, self._slope = violation, objective, slope

    def accepts(self, violation: float, objective: float, alpha: float) -> bool:
        objective -= ROUNDING * abs(self._objective)
        if not (math.isfinite(objective) and violation < MOST_VIOLATION * self._size):
            return False
        if self._slope < 0 and self._violation <= SMALL_VIOLATION * self._size:
            gain = math.log(alpha) + SLOPE_POWER * math.log(-self._slope)
            if not self._violation or gain > VIOLATION_POWER * math.log(self._violation):
                return objective <= self._objective + SUFFICIENT_DECREASE * alpha * self._slope
        return (
            violation <= (1 - VIOLATION_MARGIN) * self._violation
            or objective <= self._objective - OBJECTIVE_MARGIN * self._violation
        )
