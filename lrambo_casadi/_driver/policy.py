"""Every transition between phases, and the counters behind them. docs/method.md has them as a table."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._iterate import Iterate
from .._phases.barrier import Barrier
from .._phases.base import Event, Phase, State
from .._phases.negative_curvature import NegativeCurvature, clear_fall
from .._phases.newton import Newton
from .._phases.restart import Perturbation, Rescale, Restart, Return
from .._phases.restoration import Restoration
from .._phases.sqp import SQP
from .._qp.solver import LARGE
from .._status import Status
from .._termination.optimality import Residuals
from .._vectors import largest
from .history import History

NEWTON_AGAIN = 0.1  # share of the violation at which Newton's method gets another try
FAR_FROM_SOLUTION = 1e-3  # KKT error; relative to a small first one, such as a fine mesh gives
RESTORED = 0.01  # share of the violation at which restoration hands back
MAX_PERTURBATIONS = 2
FRUITFUL = 0.5  # share of the KKT error that may be left between two restarts
MAX_FRUITLESS_RESTARTS = 2
MAX_RENEWALS = 3  # of the scales, other than for growth
FRUITFUL_RISE = 10.0  # of a scale, in a renewal that does not count towards their limit
ENDINGS = {
    Event.CONVERGED: Status.SOLVED,
    Event.ACCEPTABLE: Status.ACCEPTABLE,
    Event.DIVERGING: Status.DIVERGING,
    Event.OUT_OF_ITERATIONS: Status.ITERATION_LIMIT,
}


class Ending(NamedTuple):
    """Without residuals, the best point is the answer. Without a status, `kkt=direct` is to go on from it."""

    status: Status | None
    residuals: Residuals | None = None


class Tests(Protocol):
    """What the policy asks about a point."""

    def infeasible(self, iterate: Iterate) -> bool: ...

    def locally_infeasible(self, iterate: Iterate) -> bool: ...

    def last_resort(self, iterate: Iterate) -> tuple[Status, Residuals] | None: ...


@dataclass(frozen=True)
class Repertoire:
    """The phases that the problem, the options and the preset allow beside SQP and restoration."""

    newton: bool
    barrier: bool
    barrier_first: bool
    negative_curvature: bool
    inequalities: int


class Policy:
    def __init__(self, repertoire: Repertoire, tests: Tests, history: History) -> None:
        self._repertoire, self._tests, self._history = repertoire, tests, history
        self._barrier_is_open = repertoire.barrier
        self._planned: list[Phase] = []  # they run before any other choice
        self._saddle: Ending | None = None  # the last solution from which negative curvature led on
        self._claim = Ending(None)
        self._perturbations = self._restarts = self._renewals = 0
        self._has_stalled = self._flattened = False
        self._forget_records()

    def _forget_records(self) -> None:
        """What a phase has reached under the present scales, and must beat if it runs again."""
        self._restored = self._newton_violation = self._restart_error = math.inf

    def first(self, state: State) -> Phase:
        self._entry = state
        if self._barrier_is_open and self._repertoire.barrier_first:
            return self._barrier()
        return self._descent(state)

    def after(self, phase: Phase, state: State, event: Event) -> tuple[Phase, State] | Ending:
        if event is Event.SWEEPS_TOO_COSTLY:
            return self._claim if isinstance(phase, NegativeCurvature) else Ending(None)
        if isinstance(phase, NegativeCurvature):
            if event is Event.STALLED:
                return self._claim
            if state is self._entry:
                return Ending(Status.ITERATION_LIMIT)
            self._leave_saddle(state)
        following = (
            Ending(ENDINGS[event], state.residuals) if event in ENDINGS else self._next(phase, state, event)
        )
        if isinstance(following, Ending):
            following = self._before_ending(following)
            if isinstance(following, Ending):
                return following
            assert self._claim.residuals is not None
            state = state._replace(iterate=self._claim.residuals.iterate, residuals=self._claim.residuals)
        self._entry = state
        return following, state

    def _next(self, phase: Phase, state: State, event: Event) -> Phase | Ending:
        match phase, event:
            case SQP(), Event.WORKING_SET_UNSETTLED:
                return self._barrier()
            case SQP(), Event.BLOCKED:
                # Steps that led to a pole, or to rows that cannot be met, are no place to begin from.
                self._planned = [self._barrier(), SQP(must_move=True)]
                return Return(self._history.first)
            case SQP(), Event.STALLED_INFEASIBLE:
                # Each restoration must beat the one before, so that SQP cannot undo it for ever.
                self._has_stalled = True
                return Restoration(RESTORED * min(state.iterate.primal, self._restored))
            case SQP() | Restoration(), Event.STALLED:
                self._has_stalled = True
                return self._restart()
            case Newton(), Event.SCALES_OUTGROWN:
                self._planned = [phase]
                return Rescale()
            case _, Event.SCALES_OUTGROWN | Event.SCALES_FLATTENED:
                self._flattened = event is Event.SCALES_FLATTENED
                return Rescale()
            case Newton(), _:
                self._newton_violation = state.iterate.primal
                self._planned = [self._sqp()] if event is Event.STALLED else [Restart(), self._sqp()]
            case Restoration(), Event.DONE:
                self._restored = state.iterate.primal
                return Restart(clear_working_set=True)
            case Restoration(), Event.STALLED_INFEASIBLE:
                return self._after_least_violation(state.iterate)
            case Rescale(), _:
                self._note_scales(state, event)
        if self._planned:
            following = self._planned.pop(0)
            return self._sqp(following.must_move) if isinstance(following, SQP) else following
        return self._descent(state)

    def _descent(self, state: State) -> Phase:
        iterate = state.iterate
        if self._repertoire.newton and iterate.primal < self._newton_goal and iterate.misses_equalities():
            return Newton()
        return self._sqp()

    @property
    def _newton_goal(self) -> float:
        return NEWTON_AGAIN * self._newton_violation

    def _sqp(self, must_move: bool = False) -> SQP:
        first = self._history.first
        barrier_is_quicker = (
            self._barrier_is_open and min(self._repertoire.inequalities, first.bounds.n) > LARGE
        )
        return SQP(
            goal=self._newton_goal if self._repertoire.newton else 0.0,
            hasty_above=FAR_FROM_SOLUTION * min(1.0, first.kkt_error) if barrier_is_quicker else math.inf,
            ends_if_blocked=self._barrier_is_open,
            ends_if_flattened=self._renewals < MAX_RENEWALS,
            exact=self._has_stalled,
            must_move=must_move,
        )

    def _barrier(self) -> Barrier:
        """It runs once in a solve."""
        self._barrier_is_open, self._planned = False, [SQP(must_move=True)]
        return Barrier()

    def _note_scales(self, state: State, event: Event) -> None:
        if event is Event.DONE:
            self._history.closest = state.iterate
            self._forget_records()
        if self._flattened:
            before, after = self._entry.iterate.bounds.scales, state.iterate.bounds.scales
            rise = max(after.objective / before.objective, largest(after.rows / before.rows))
            self._renewals, self._flattened = self._renewals + (rise < FRUITFUL_RISE), False

    def _restart(self) -> Phase | Ending:
        error = self._history.closest.kkt_error
        self._restarts = 0 if error < FRUITFUL * self._restart_error else self._restarts + 1
        self._restart_error = error
        if self._restarts < MAX_FRUITLESS_RESTARTS:
            return Restart(other_hessian=self._restarts > 0)
        if claim := self._tests.last_resort(self._history.closest):
            return Ending(*claim)
        if self._renewals >= MAX_RENEWALS:
            return self._failure()
        self._renewals, self._planned = MAX_RENEWALS, [Restart(other_hessian=True)]
        return Rescale()

    def _after_least_violation(self, iterate: Iterate) -> Phase | Ending:
        tests, restart = self._tests, Restart(clear_working_set=True)
        if claim := tests.last_resort(self._history.closest):
            return Ending(*claim)
        if not tests.infeasible(iterate):
            return restart
        if self._barrier_is_open:
            self._planned = [self._barrier(), restart]
            return Rescale()
        if self._perturbations < MAX_PERTURBATIONS:
            self._planned = [Perturbation(self._perturbations), restart]
            self._perturbations += 1
            return Rescale()
        if tests.locally_infeasible(iterate) and tests.infeasible(self._history.best):
            return Ending(Status.INFEASIBLE)
        return self._failure()

    def _failure(self) -> Ending:
        return Ending(Status.DIVERGING if self._history.divergence.far else Status.STALLED)

    def _before_ending(self, ending: Ending) -> Phase | Ending:
        """A success is checked for negative curvature. The last saddle stands if nothing lower was found."""
        assert ending.status is not None
        residuals, saddle = ending.residuals, self._saddle
        if saddle is not None and saddle.residuals is not None:
            final = ending.status.success or ending.status in (Status.STALLED, Status.INFEASIBLE)
            reached = residuals.iterate if residuals else self._history.best
            if final and not self._is_lower(reached, saddle.residuals.iterate):
                return saddle
        if residuals is None or not (ending.status.success and self._repertoire.negative_curvature):
            return ending
        self._claim = ending
        iterate, first = residuals.iterate, self._history.first
        start = first.point.x / first.bounds.scales.variables
        unmoved = np.equal(iterate.point.x / iterate.bounds.scales.variables, start)
        return NegativeCurvature(unmoved, self._history.number)

    def _is_lower(self, iterate: Iterate, other: Iterate) -> bool:
        margin = clear_fall(other.point) / abs(other.bounds.scales.objective)
        return iterate.objective() < other.objective() - margin and not self._tests.infeasible(iterate)

    def _leave_saddle(self, state: State) -> None:
        self._saddle, self._history.closest, self._planned = self._claim, state.iterate, []
        self._barrier_is_open = self._has_stalled = False  # the barrier's path leads back to the symmetry
        self._forget_records()
