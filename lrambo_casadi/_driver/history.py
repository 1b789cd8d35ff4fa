"""The iterates of one solve: their count, the best ones, and the tests that end a phase."""

from __future__ import annotations

from collections import deque
from itertools import pairwise

import numpy as np

from .._iterate import Iterate
from .._options.declaration import Options
from .._phases.base import Event, State, Step
from .._termination.divergence import Divergence
from .._termination.optimality import (
    ACCEPTABLE_ERROR,
    ACCEPTABLE_VIOLATION,
    VALUE_ERROR,
    Residuals,
    Termination,
)
from .._types import Array, Mask
from .._vectors import largest

RESTING = 1e-11  # relative step after which the gradient may be all rounding
GAIN_MARGIN = 2.0  # for the higher orders, in what multipliers say that a violation is worth
GROWING_STEPS, GROWTH = 3, 1.3  # in a row, by which the multipliers must grow to count as unbounded


class History:
    """`number` is that of the first iterate, and then of the latest."""

    def __init__(self, first: Iterate, number: int, termination: Termination, options: Options) -> None:
        self._termination, self._options = termination, options
        self._limit: float = options.max_iter
        self.first, self.latest, self.number = first, first, number - 1
        self.best = first  # feasible with the least objective, or else the least infeasible
        self.closest = first  # with the least KKT error, under the present scales
        self.divergence = Divergence(first, options.diverging_iterates_tol)
        self._tolerated = max(options.violation_tol, ACCEPTABLE_VIOLATION)
        self._needed, self._streak, self._objective = options.acceptable_streak, 0, np.inf
        self._start = first.point.x / first.bounds.scales.variables
        self._x: Array | None = None  # of the latest iterate, unscaled
        self._multipliers: deque[float] = deque(maxlen=GROWING_STEPS + 1)

    @property
    def multipliers_grow(self) -> bool:
        sizes = self._multipliers
        return len(sizes) > GROWING_STEPS and all(0 < GROWTH * a < b for a, b in pairwise(sizes))

    def unmoved(self, iterate: Iterate) -> Mask:
        """The variables that are still at their start."""
        return np.equal(iterate.point.x / iterate.bounds.scales.variables, self._start)

    def travel(self, iterate: Iterate, warm: bool) -> tuple[Array, float]:
        """How far each variable and the objective have come, unscaled. For a warm start, sizes count."""
        scales = iterate.bounds.scales
        travel = np.abs(iterate.point.x / scales.variables - self._start)
        decrease = abs(self.first.objective() - iterate.objective())
        if warm:
            return np.maximum(travel, 1 / scales.variables), max(decrease, 1 / abs(scales.objective))
        return travel, decrease

    @property
    def is_full(self) -> bool:
        return self.number >= self._limit

    def allow(self, iterations: float) -> bool:
        """So many more, within the user's limit. Returns whether that leaves any."""
        self._limit = min(self._options.max_iter, self.number + iterations)
        return not self.is_full

    def record(self, iterate: Iterate) -> None:
        self.latest, self.number = iterate, self.number + 1
        x = (
            iterate.point.x / iterate.bounds.scales.variables
            if iterate.bounds.scales.of_variables
            else iterate.point.x
        )
        self._is_resting = self._x is not None and not np.count_nonzero(
            np.abs(x - self._x) > RESTING * np.abs(x)
        )
        if self._x is None or not self._is_resting:
            self._multipliers.append(largest(iterate.multipliers))
        self.has_moved, self._x = self._x is not None, x
        if self._is_best(iterate):
            self.best = iterate
        if iterate.kkt_error <= self.closest.kkt_error or iterate.bounds is not self.closest.bounds:
            self.closest = iterate

    def ending(self, step: Step) -> tuple[State, Event] | None:
        """The event that this step, just recorded, ends its phase with."""
        state, iterate, termination = step.state, step.state.iterate, self._termination
        if not step.provisional and (residuals := state.residuals or self._solution(iterate)):
            return state._replace(residuals=residuals), Event.CONVERGED
        if self._needed and (residuals := self._acceptable(iterate, step.mu)):
            return state._replace(residuals=residuals), Event.ACCEPTABLE
        if self.divergence.shown_by(iterate, termination.infeasible):
            return state._replace(residuals=termination.examine(iterate)), Event.DIVERGING
        return (state, Event.OUT_OF_ITERATIONS) if self.is_full else None

    def _solution(self, iterate: Iterate) -> Residuals | None:
        residuals = self._termination.solution(iterate)
        if not residuals and self._is_resting:
            residuals = self._termination.solution_to_rounding(iterate)
        return residuals

    def _acceptable(self, iterate: Iterate, mu: float) -> Residuals | None:
        """Its residuals, if enough iterates in a row have been acceptable."""
        previous, self._objective = self._objective, iterate.objective()
        change = abs(self._objective - previous) / max(1.0, abs(self._objective))
        limit, residuals = (
            self._options.acceptable_obj_change_tol,
            self._termination.acceptable_at(iterate, mu),
        )
        passed = residuals is not None and (limit is None or change <= limit)
        self._streak = self._streak + 1 if passed else 0
        if self._streak < self._needed:
            return None
        self._streak = 0  # in case a check leads on
        return residuals

    def _is_best(self, iterate: Iterate) -> bool:
        best = self.best
        if max(iterate.violation, best.violation) > self._tolerated:
            return (iterate.violation, iterate.objective()) <= (best.violation, best.objective())
        gain = best.objective() - iterate.objective()
        if iterate.bounds is not best.bounds:
            return gain >= 0
        # A gain by violating is none, and where none is left, optimality decides.
        closer = iterate if iterate.kkt_error <= best.kkt_error else best
        by_violation = np.abs(closer.multipliers).dot(np.abs(iterate.violations) + np.abs(best.violations))
        if closer.kkt_error > ACCEPTABLE_ERROR:  # multipliers price a violation only near a KKT point
            by_violation = 0.0
        doubt = (GAIN_MARGIN * by_violation + VALUE_ERROR * abs(best.point.f)) / abs(
            best.bounds.scales.objective
        )
        return closer is iterate if abs(gain) <= doubt else gain > 0
