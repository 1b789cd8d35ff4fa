"""The bounds of a problem and a primal-dual point within them.

Variables and rows are treated alike wherever possible: a vector of length n + m holds the variables first.
"""

from __future__ import annotations

import numpy as np

from .._model import Evaluation
from .._types import Array
from .._vectors import largest

STEP_LIMIT = 2.0  # times 1 + |x|


class Bounds:
    """lower <= (x, c) <= upper, where c is scaled by `row_scale`."""

    def __init__(self, lower: Array, upper: Array, n: int, row_scale: Array) -> None:
        self.n, self.m, self.row_scale = n, len(lower) - n, row_scale
        self.scale = np.concatenate((np.ones(n), row_scale))
        self.lower, self.upper = lower * self.scale, upper * self.scale
        self.inequality = lower != upper
        self.x_lower, self.x_upper = self.lower[:n], self.upper[:n]
        self.c_lower, self.c_upper = self.lower[n:], self.upper[n:]

    def clip_x(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.x_lower), self.x_upper)

    def clip_c(self, c: Array) -> Array:
        return np.minimum(np.maximum(c, self.c_lower), self.c_upper)

    def excess(self, c: Array) -> Array:
        return c - self.clip_c(c)

    def total_excess(self, c: Array) -> float:
        return float(np.abs(self.excess(c)).sum())


class Iterate:
    """A point with row multipliers, and the gradient of the Lagrangian there. All of it is scaled."""

    __slots__ = (
        "distance",
        "dual",
        "excess",
        "gradient",
        "lower",
        "multipliers",
        "point",
        "primal",
        "upper",
        "values",
        "violation",
    )

    def __init__(self, point: Evaluation, multipliers: Array, gradient: Array, bounds: Bounds) -> None:
        n = bounds.n
        self.point, self.multipliers, self.gradient = point, multipliers, gradient
        self.values = values = np.concatenate((point.x, point.c))
        # The room that a step has, in (x, c).
        self.lower, self.upper = bounds.lower - values, bounds.upper - values
        self.dual = largest(np.minimum(np.maximum(-gradient, self.lower[:n]), self.upper[:n]))
        if bounds.m:
            self.excess = bounds.excess(point.c)
            self.primal = largest(self.excess)
            self.violation = largest(self.excess / bounds.row_scale)  # the one unscaled figure
        else:
            self.excess, self.primal, self.violation = point.c, 0.0, 0.0
        self.distance = max(self.primal, self.dual)

    def step_limit(self) -> float:
        """How far the models are trusted before a trial point has borne them out."""
        return STEP_LIMIT * (1 + largest(self.point.x))

    def bound_multipliers(self) -> Array:
        """They take up the gradient wherever a unit step against it would cross a bound."""
        n, descent = len(self.gradient), -self.gradient
        return np.where((descent < self.lower[:n]) | (descent > self.upper[:n]), descent, 0.0)
