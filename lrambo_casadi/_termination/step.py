"""When Newton's step from a point is small. No unit changes that, and an origin only the rounding of x."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array
from .._vectors import TINY, VALUE_ROUNDING, largest
from .optimality import UNSCALED_FACTOR, Residuals

DECREASE_SHARE = 1e-3  # times tol: a relative decrease that is not worth a step
SAFE = 1e-2  # share of what is allowed, below which a variable's step does not count


class StepTest:
    """Each variable must move little beside its `travel` from the start, and beside its value. Those that
    move more must together promise next to nothing, beside the objective's `decrease` and its value."""

    def __init__(self, residuals: Residuals, travel: Array, decrease: float, tol: float) -> None:
        point, self._gradient = residuals.iterate.point, residuals.iterate.gradient
        f, values = abs(point.f), np.abs(point.x)
        way = np.maximum(travel, UNSCALED_FACTOR * np.minimum(values, travel))
        self._allowed = tol * way + VALUE_ROUNDING * values + TINY
        self._negligible = DECREASE_SHARE * tol * min(f, decrease) + VALUE_ROUNDING * f + tol**3 * decrease
        self._negligible += min(residuals.duality_gap, tol * decrease) + TINY

    def __call__(self, d: Array) -> float:
        """The size of d, in units of the largest step that is small."""
        ratios = np.abs(d) / self._allowed
        promise = np.abs(self._gradient * d).dot(ratios > SAFE) / self._negligible
        return min(largest(ratios), math.sqrt(promise)) if promise else largest(ratios)
