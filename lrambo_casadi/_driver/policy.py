"""Every transition between phases, and the counters behind them. docs/method.md has them as a table."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._globalization.stall import StallMonitor
from .._iterate import Iterate
from .._phases.barrier.phase import Barrier
from .._phases.base import Event, Phase, State
from .._phases.certificate import Certificate
from .._phases.continuation import Continuation
from .._phases.dependence import Dependence
from .._phases.negative_curvature import NegativeCurvature
from .._phases.newton import Newton
from .._phases.restart import Perturbation, Rescale, Restart, Return
from .._phases.restoration import Restoration
from .._phases.sqp import SQP
from .._qp.solver import LARGE
from .._status import Status
from .._termination.optimality import Residuals, Termination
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
REFUTATIONS, CLEAR_CHANGE = 5, 1e-3  # in a row that leave the objective unchanged to this share
LEAST_EXPLORATION = 50  # iterations for a look beside a solution; as many as it took, if that is more
FIRST_STEP, CAUTIOUS_STEP = 0.1, 1e-3  # shares of the step limit for a model that knows nothing yet
ENDINGS = {
    Event.CONVERGED: Status.SOLVED,
    Event.ACCEPTABLE: Status.ACCEPTABLE,
    Event.DIVERGING: Status.DIVERGING,
    Event.OUT_OF_ITERATIONS: Status.ITERATION_LIMIT,
}
BAD_NEWS = (Status.INFEASIBLE, Status.DIVERGING, Status.STALLED)


class Ending(NamedTuple):
    """Without residuals, the best point is the answer. Without a status, `kkt=direct` is to go on from it."""

    status: Status | None
    residuals: Residuals | None = None


class Tests(Protocol):
    """What the policy asks about a point."""

    def infeasible(self, iterate: Iterate) -> bool: ...

    def locally_infeasible(self, iterate: Iterate) -> bool: ...

    def infeasible_everywhere(self, iterate: Iterate) -> bool: ...

    def last_resort(self, iterate: Iterate) -> tuple[Status, Residuals] | None: ...


@dataclass(frozen=True)
class Setting:
    """What the problem, the options and the preset allow."""

    extended: bool = True  # whether anything runs beside SQP and restoration
    has_objective: bool = True
    factoring: bool = True  # whether the KKT solver can serve the barrier and continuation
    barrier_start: str = "auto"
    warm: bool = False  # whether the start comes from the solution of a similar problem


class Policy:
    def __init__(self, setting: Setting, tests: Tests, history: History) -> None:
        self._setting, self._tests, self._history = setting, tests, history
        bounds = history.first.bounds
        self._has_barrier = self._barrier_is_open = setting.factoring and setting.barrier_start != "no"
        self._inequalities = min(bounds.count_inequalities(), bounds.n)
        self._is_square = setting.extended and bounds.is_square
        self._has_newton = self._is_square or (setting.extended and not setting.has_objective)
        self._planned: list[Phase] = []  # they run before any other choice
        self._opinions: list[Phase] = []  # the methods that have yet to try from the user's start
        self._bad_news: Ending | None = None  # what the first method ended with
        self._claim = Ending(None)  # the solution that is being checked
        self._left: Ending | None = None  # the last one from which a check led on
        self._refutations = StallMonitor(REFUTATIONS, change=CLEAR_CHANGE)
        self._newton_reached: Iterate | None = None
        self._perturbations = self._restarts = self._renewals = 0
        self._has_stalled = self._flattened = self._is_exploring = self._was_refuted = False
        self._first_step = 1.0 if setting.warm or not setting.extended else FIRST_STEP
        self._restored = self._newton_violation = self._restart_error = math.inf

    def first(self, state: State) -> Phase:
        setting, self._entry = self._setting, state
        many = self._inequalities > LARGE and state.iterate.bounds.m > 0
        asked = setting.barrier_start == "yes"
        if self._has_barrier and (asked or (many and not (setting.warm or self._has_newton))):
            self._opinions = [Barrier(adaptive=False), SQP()]
            return self._barrier()
        if setting.extended:
            self._opinions = [Continuation()] if self._is_square and setting.factoring else []
            self._opinions.append(
                Barrier() if self._has_barrier else Restoration(RESTORED * state.iterate.primal)
            )
        return self._descent(state)

    def after(self, phase: Phase, state: State, event: Event) -> tuple[Phase, State] | Ending:
        if isinstance(phase, Certificate | Dependence | NegativeCurvature):
            following = self._after_check(phase, state, event)
        else:
            following = self._next(phase, state, event)
        if isinstance(following, Ending):
            return following
        if isinstance(following, Certificate | Dependence | NegativeCurvature) and self._claim.residuals:
            state = state._replace(iterate=self._claim.residuals.iterate, residuals=self._claim.residuals)
        self._entry = state
        return following, state

    def cut_short(self, status: Status) -> Ending:
        """The ending at a limit. A solution stands if the look beside it has found nothing lower."""
        left = self._left
        if (
            self._is_exploring
            and left
            and left.residuals
            and not self._is_lower(self._history.best, left.residuals.iterate)
        ):
            return left
        return Ending(status)

    # On the way to a solution

    def _next(self, phase: Phase, state: State, event: Event) -> Phase | Ending:
        match phase, event:
            case _, Event.SWEEPS_TOO_COSTLY:
                return Ending(None)
            case _, Event.CONVERGED if self._needs_newton(phase, state):
                return Newton()
            case _, Event.OUT_OF_ITERATIONS if self._is_exploring:
                if (ending := self.cut_short(Status.ITERATION_LIMIT)).residuals or not self._history.allow(
                    math.inf
                ):
                    return ending
                self._is_exploring = False
            case _, _ if event in ENDINGS:
                return self._end(Ending(ENDINGS[event], state.residuals))
            case SQP(), Event.WORKING_SET_UNSETTLED | Event.BLOCKED:
                return self._barrier()
            case SQP(), Event.STALLED_INFEASIBLE:
                # Each restoration must beat the one before, so that SQP cannot undo it for ever.
                self._has_stalled, goal = True, RESTORED * min(state.iterate.primal, self._restored)
                return Restoration(goal, patient=not self._barrier_is_open)
            case SQP() | Restoration(), Event.STALLED:
                self._has_stalled = True
                return self._after_stall()
            case Restoration() | Barrier(), Event.STALLED_INFEASIBLE:
                return self._after_least_violation(state.iterate)
            case Restoration(), Event.DONE:
                self._restored = state.iterate.primal
                return Restart(clear_working_set=True)
            case Barrier(adaptive=adaptive), Event.SCALES_OUTGROWN:
                self._planned = [Barrier(adaptive, rescales=False)]
                return Rescale()
            case _, Event.SCALES_OUTGROWN | Event.SCALES_FLATTENED:
                self._flattened = event is Event.SCALES_FLATTENED
                return Rescale()
            case Newton(), _ if state.residuals is not None and event is Event.STALLED:
                self._newton_reached = state.iterate
                return self._end(Ending(Status.SOLVED, state.residuals))
            case Newton(), _:
                self._newton_reached, self._newton_violation = state.iterate, state.iterate.primal
                if event is Event.DONE:
                    return Restart()
            case Continuation(), Event.STALLED:
                return self._end(Ending(Status.STALLED))
            case Continuation(), _:
                return Newton()
            case Barrier(), _:
                self._first_step = 1.0
                return self._sqp(must_move=True)
            case Rescale() | Return(), _:
                self._note_scales(state, event)
        if not self._planned:
            return self._descent(state)
        following = self._planned.pop(0)
        return self._sqp() if isinstance(following, SQP) else following

    def _descent(self, state: State) -> Phase:
        iterate = state.iterate
        due = self._has_newton and 0 < iterate.primal < NEWTON_AGAIN * self._newton_violation
        return Newton() if due and iterate.misses_equalities() else self._sqp()

    def _needs_newton(self, phase: Phase, state: State) -> bool:
        """Only its correction tells whether a square system is solved."""
        reached = self._newton_reached
        known = isinstance(phase, Newton) and state is not self._entry and self._history.has_moved
        return self._is_square and not known and (reached is None or reached.point is not state.iterate.point)

    def _sqp(self, must_move: bool = False) -> SQP:
        barrier_helps = self._barrier_is_open and self._inequalities > 0
        barrier_is_quicker = barrier_helps and self._inequalities > LARGE
        far = FAR_FROM_SOLUTION * min(1.0, self._history.first.kkt_error)
        return SQP(
            goal=NEWTON_AGAIN * self._newton_violation if self._has_newton else 0.0,
            hasty_above=far if barrier_is_quicker else math.inf,
            ends_if_blocked=barrier_helps,
            ends_if_flattened=self._renewals < MAX_RENEWALS,
            exact=self._has_stalled,
            must_move=must_move,
            first_step=self._first_step,
        )

    def _barrier(self) -> Barrier:
        """SQP hands over to it once in a solve."""
        self._barrier_is_open = False
        return Barrier()

    def _forget_records(self) -> None:
        """What a phase has reached under the present scales, and must beat if it runs again."""
        self._restored = self._newton_violation = self._restart_error = math.inf

    def _note_scales(self, state: State, event: Event) -> None:
        if event is Event.DONE:
            self._history.closest = state.iterate
            self._forget_records()
        if self._flattened:
            before, after = self._entry.iterate.bounds.scales, state.iterate.bounds.scales
            rise = max(after.objective / before.objective, largest(after.rows / before.rows))
            self._renewals, self._flattened = self._renewals + (rise < FRUITFUL_RISE), False

    # When the steps lead nowhere

    def _after_stall(self) -> Phase | Ending:
        error, claim = self._history.closest.kkt_error, self._tests.last_resort(self._history.closest)
        self._restarts = 0 if error < FRUITFUL * self._restart_error else self._restarts + 1
        self._restart_error = error
        if claim and (claim[0] is Status.SOLVED or self._restarts >= MAX_FRUITLESS_RESTARTS):
            return self._end(Ending(*claim))
        if self._restarts < MAX_FRUITLESS_RESTARTS:
            return Restart(other_hessian=self._restarts > 0)
        if self._renewals < MAX_RENEWALS:
            self._renewals, self._planned = MAX_RENEWALS, [Restart(other_hessian=True)]
            return Rescale()
        return self._end(Ending(Status.DIVERGING if self._history.divergence.far else Status.STALLED))

    def _after_least_violation(self, iterate: Iterate) -> Phase | Ending:
        tests, restart = self._tests, Restart(clear_working_set=True)
        stationary = tests.locally_infeasible(iterate)
        if claim := tests.last_resort(self._history.closest):
            return self._end(Ending(*claim))
        if not tests.infeasible(iterate):
            return restart
        stationary = stationary and tests.infeasible(self._history.best)
        if stationary and tests.infeasible_everywhere(iterate):
            return Ending(Status.INFEASIBLE)
        if self._barrier_is_open:
            self._planned = [self._barrier()]
            return Rescale()
        if self._opinions or self._perturbations >= MAX_PERTURBATIONS:
            failure = Status.DIVERGING if self._history.divergence.far else Status.STALLED
            return self._end(Ending(Status.INFEASIBLE if stationary else failure))
        self._note_bad_news(Ending(Status.INFEASIBLE if stationary else Status.STALLED))
        self._planned = [Perturbation(self._perturbations), restart]
        self._perturbations += 1
        return Rescale()

    def _note_bad_news(self, ending: Ending) -> None:
        """A stall says least."""
        if self._bad_news is None or self._bad_news.status is Status.STALLED:
            self._bad_news = ending

    def _second_opinion(self) -> Phase:
        self._planned, self._barrier_is_open = [self._opinions.pop(0)], False
        self._restarts, self._has_stalled, self._first_step = 0, False, CAUTIOUS_STEP
        return Return(self._history.first)

    # Before the end

    def _end(self, ending: Ending) -> Phase | Ending:
        """Bad news waits for a second opinion, and a success for its checks."""
        assert ending.status is not None
        residuals, history = ending.residuals, self._history
        if self._left is not None and (ending.status.success or ending.status in BAD_NEWS):
            assert self._left.residuals is not None
            lower = self._is_lower(
                residuals.iterate if residuals else history.best, self._left.residuals.iterate
            )
            if not lower and not (self._was_refuted and ending.status in (Status.SOLVED, self._left.status)):
                return self._left
        if ending.status in BAD_NEWS:
            self._note_bad_news(ending)
            if self._opinions and not history.is_full and self._left is None:
                return self._second_opinion()
        if self._bad_news is not None and not ending.status.success:
            outdated = self._bad_news.status is Status.INFEASIBLE and not self._tests.infeasible(history.best)
            if not outdated and (ending.status in BAD_NEWS or self._bad_news.status is not Status.STALLED):
                return self._bad_news
        if residuals is None or not ending.status.success or not self._setting.extended:
            return ending
        self._claim = ending
        if self._is_square or not self._setting.has_objective:
            return ending
        if not self._refutations.stalled:
            return Certificate(
                *history.travel(residuals.iterate, self._setting.warm),
                history.number,
                ending.status is Status.ACCEPTABLE,
            )
        return self._after_certificate()

    def _after_certificate(self) -> Phase | Ending:
        if self._setting.warm:
            return self._claim
        return Dependence(self._history.multipliers_grow)

    def _negative_curvature(self) -> Phase:
        assert self._claim.residuals is not None
        return NegativeCurvature(self._history.unmoved(self._claim.residuals.iterate), self._history.number)

    def _after_check(self, phase: Phase, state: State, event: Event) -> Phase | Ending:
        if event is Event.CERTIFIED:
            if isinstance(phase, Certificate):
                return self._after_certificate()
            return self._negative_curvature() if isinstance(phase, Dependence) else self._claim
        if state is self._entry:
            return self._claim if event is Event.SWEEPS_TOO_COSTLY else Ending(Status.ITERATION_LIMIT)
        self._left, self._history.closest, self._planned = self._claim, state.iterate, []
        self._was_refuted, self._restart_error = isinstance(phase, Certificate), math.inf
        if self._was_refuted:
            self._refutations.note(math.inf, state.iterate.objective())
            self._first_step = 1.0
        else:
            # From beside a saddle, the barrier's path would lead back to the symmetry.
            self._is_exploring = isinstance(phase, Dependence)
            self._barrier_is_open, self._has_stalled = self._has_barrier and self._is_exploring, False
            self._history.allow(
                max(LEAST_EXPLORATION, self._history.number) if self._is_exploring else math.inf
            )
            self._forget_records()
        return self._next(phase, state, event)

    def _is_lower(self, iterate: Iterate, other: Iterate) -> bool:
        margin = Termination.clear_fall(other.point) / abs(other.bounds.scales.objective)
        return iterate.objective() < other.objective() - margin and not self._tests.infeasible(iterate)
