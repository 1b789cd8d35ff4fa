"""The bounds of a problem and a primal-dual point within them.

Variables and rows are treated alike wherever possible: a vector of length n + m holds the variables first.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from ._model import Evaluation, Scales
from ._types import Array
from ._vectors import largest, total_size

EQUALITY_SHARE = 1e-3  # of the violation, below which only inequalities are left to meet
STEP_LIMIT = 2.0  # times 1 + |x|


class Bounds:
    """lower <= (x, c) <= upper under the `scales`, from the bounds as the user states them.

    `units` are the user's own scaling factors. `tolerance` is the unscaled violation that a row may keep.
    """

    def __init__(self, lower: Array, upper: Array, scales: Scales, units: Scales, tolerance: Array) -> None:
        self.scales, self.units, self._stated = scales, units, (lower, upper, tolerance)
        self.n, self.m = n, _ = len(scales.variables), len(scales.rows)
        self.scale = scales.joined
        self.lower, self.upper = lower * self.scale, upper * self.scale
        self.tolerance = tolerance * scales.rows
        self.inequality = lower != upper
        self.x_lower, self.x_upper = self.lower[:n], self.upper[:n]
        self.c_lower, self.c_upper = self.lower[n:], self.upper[n:]
        self.only_equalities = not np.count_nonzero(self.inequality[n:])  # among the rows

    @property
    def is_square(self) -> bool:
        """Whether the equalities are as many as the variables that can move."""
        n = self.n
        return bool(0 < np.count_nonzero(self.inequality[:n]) == np.count_nonzero(~self.inequality[n:]))

    def count_inequalities(self) -> int:
        return int(np.count_nonzero(self.inequality & ((self.lower > -np.inf) | (self.upper < np.inf))))

    def under(self, scales: Scales) -> Bounds:
        lower, upper, tolerance = self._stated
        return Bounds(lower, upper, scales, self.units, tolerance)

    def offsets(self, x: Array) -> Array:
        return x if isinstance(self.scales.origin, float) else x - self.scales.origin

    def sizes(self, x: Array) -> Array:
        """How far each variable must move to matter."""
        return np.maximum(1.0, np.abs(self.offsets(x)))

    def clip_x(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.x_lower), self.x_upper)

    def clip_c(self, c: Array) -> Array:
        return self.c_lower if self.only_equalities else np.minimum(np.maximum(c, self.c_lower), self.c_upper)

    def violations(self, c: Array) -> Array:
        return c - self.clip_c(c)

    def total_violation(self, c: Array) -> float:
        return total_size(self.violations(c))


class Iterate:
    """A point with row multipliers, and the gradient of the Lagrangian there. All of it is scaled."""

    __slots__ = (
        "_terms",
        "bounds",
        "dual",
        "gradient",
        "kkt_error",
        "lower",
        "multipliers",
        "point",
        "primal",
        "size",
        "upper",
        "values",
        "violation",
        "violations",
    )

    def __init__(self, point: Evaluation, multipliers: Array, gradient: Array, bounds: Bounds) -> None:
        self.point, self.multipliers, self.gradient, self.bounds = point, multipliers, gradient, bounds
        self.values = values = np.concatenate((point.x, point.c))
        # The room that a step has, in (x, c).
        self.lower, self.upper = bounds.lower - values, bounds.upper - values
        self.dual = self.projected(gradient)
        if bounds.m:
            self.violations = bounds.violations(point.c)
            self.primal = largest(self.violations)
            # The one unscaled figure.
            self.violation = (
                largest(self.violations / bounds.scales.rows) if bounds.scales.of_rows else self.primal
            )
        else:
            self.violations, self.primal, self.violation = point.c, 0.0, 0.0
        self._terms: Array | None = None
        self.kkt_error, self.size = max(self.primal, self.dual), largest(bounds.offsets(point.x))

    @staticmethod
    def at(point: Evaluation, bounds: Bounds, multipliers: Array | None = None) -> Iterate:
        multipliers = np.zeros(bounds.m) if multipliers is None else multipliers
        return Iterate(point, multipliers, point.gradient(multipliers), bounds)

    def projected(self, gradient: Array) -> float:
        """The size of a step against the gradient that ends at the bounds."""
        n = len(gradient)
        return largest(np.minimum(np.maximum(-gradient, self.lower[:n]), self.upper[:n]))

    def row_terms(self) -> Array:
        """The largest term of each row."""
        if self._terms is None:
            self._terms = np.fmax(self.point.row_sizes(np.abs(self.point.x)), np.abs(self.point.c))
        return self._terms

    def violates_equalities(self) -> bool:
        """Whether they have a noticeable share of the violation."""
        equalities = ~self.bounds.inequality[self.bounds.n :]
        return largest(self.violations * equalities) >= EQUALITY_SHARE * self.primal

    def with_rows_met(self) -> Iterate:
        """As if the bounds of the violated rows lay at their values."""
        other, shift = copy(self), np.concatenate((np.zeros(self.bounds.n), self.violations))
        other.lower, other.upper = self.lower + shift, self.upper + shift
        return other

    def objective(self) -> float:
        """In the user's units, with the sign that is minimised."""
        return self.point.f / abs(self.bounds.scales.objective)

    def unscaled_dual(self) -> float:
        n, scales = self.bounds.n, self.bounds.scales
        if scales.objective == 1 and not scales.of_variables:
            return self.dual
        descent = self.gradient * (scales.variables**2 / -abs(scales.objective))
        return largest(np.minimum(np.maximum(descent, self.lower[:n]), self.upper[:n]) / scales.variables)

    def step_limit(self) -> float:
        """How far the models are trusted before a trial point has borne them out."""
        return STEP_LIMIT * (1 + self.size)

    def bound_multipliers(self) -> Array:
        """They take up the gradient wherever a unit step against it would cross a bound."""
        n, descent = len(self.gradient), -self.gradient
        return np.where((descent < self.lower[:n]) | (descent > self.upper[:n]), descent, 0.0)
