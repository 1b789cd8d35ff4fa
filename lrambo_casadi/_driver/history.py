"""The iterates of one solve: their count, the best ones, and the tests that end a phase."""

from __future__ import annotations

import numpy as np

from .._iterate import Iterate
from .._options.declaration import Options
from .._phases.base import Event, State, Step
from .._termination.divergence import Divergence
from .._termination.optimality import ACCEPTABLE_VIOLATION, Residuals, Termination


class History:
    """`number` is that of the first iterate, and then of the latest."""

    def __init__(self, first: Iterate, number: int, termination: Termination, options: Options) -> None:
        self._termination, self._options = termination, options
        self.first, self.number = first, number - 1
        self.best = first  # feasible with the least objective, or else the least infeasible
        self.closest = first  # with the least KKT error, under the present scales
        self.divergence = Divergence(first, options.diverging_iterates_tol)
        self._tolerated = max(options.violation_tol, ACCEPTABLE_VIOLATION)
        self._needed, self._streak, self._objective = options.acceptable_streak, 0, np.inf

    @property
    def is_full(self) -> bool:
        return self.number >= self._options.max_iter

    def record(self, iterate: Iterate) -> None:
        self.number += 1
        if self._rank(iterate) <= self._rank(self.best):
            self.best = iterate
        if iterate.kkt_error <= self.closest.kkt_error or iterate.bounds is not self.closest.bounds:
            self.closest = iterate

    def ending(self, step: Step) -> tuple[State, Event] | None:
        """The event that this step, just recorded, ends its phase with."""
        state, iterate, termination = step.state, step.state.iterate, self._termination
        if not step.mu and (residuals := self._solution(iterate)):
            return state._replace(residuals=residuals), Event.CONVERGED
        if self._needed and (residuals := self._acceptable(iterate)) and not step.mu:
            return state._replace(residuals=residuals), Event.ACCEPTABLE
        if self.divergence.shown_by(iterate, termination):
            return state._replace(residuals=termination.examine(iterate)), Event.DIVERGING
        return (state, Event.OUT_OF_ITERATIONS) if self.is_full else None

    def _solution(self, iterate: Iterate) -> Residuals | None:
        residuals = self._termination.solution(iterate)
        feasible = iterate.primal <= self._options.tol
        if not residuals and feasible and not iterate.point.f and np.count_nonzero(iterate.multipliers):
            # Without an objective any feasible point will do, whatever the multipliers have become.
            return self._termination.solution(Iterate.at(iterate.point, iterate.bounds))
        return residuals

    def _acceptable(self, iterate: Iterate) -> Residuals | None:
        """Its residuals, if enough iterates in a row have been acceptable."""
        previous, self._objective = self._objective, iterate.objective()
        change = abs(self._objective - previous) / max(1.0, abs(self._objective))
        limit, residuals = self._options.acceptable_obj_change_tol, self._termination.examine(iterate)
        passed = self._termination.acceptable(residuals) and (limit is None or change <= limit)
        self._streak = self._streak + 1 if passed else 0
        return residuals if self._streak >= self._needed else None

    def _rank(self, iterate: Iterate) -> tuple[float, float]:
        return max(iterate.violation, self._tolerated), iterate.objective()
