"""Every transition between phases, and the counters behind them. docs/method.md has them as a table."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._globalization.stall import StallMonitor
from .._iterate import Iterate
from .._model import Evaluation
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
FRUITFUL = 0.5  # share of the KKT error or of the violation that progress leaves at most
MAX_FRUITLESS_RESTARTS = 2
MAX_RENEWALS = 3  # of the scales, other than for growth
FRUITFUL_RISE = 10.0  # of a scale, in a renewal that does not count towards their limit
REFUTATIONS, CLEAR_CHANGE = 5, 1e-3  # in a row that leave the objective unchanged to this share
# Iterations for a second opinion, and for a look beside a solution; as many as so far, if those are more.
LEAST_OPINION, LEAST_LOOK = 500, 50
FIRST_STEP, CAUTIOUS_STEP = 0.1, 1e-3  # shares of the step limit for a model that knows nothing yet
SUCCESSES = {Event.CONVERGED: Status.SOLVED, Event.ACCEPTABLE: Status.ACCEPTABLE}
CHECKS = Certificate, Dependence, NegativeCurvature


class Ending(NamedTuple):
    """Without residuals, the best point is the answer. Without a status, `kkt=direct` is to go on from it."""

    status: Status | None
    residuals: Residuals | None = None


class Tests(Protocol):
    """What the policy asks about a point."""

    def nearly_solved(self, iterate: Iterate) -> bool: ...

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


@dataclass
class _Records:
    """What a phase has reached under the present scales, and must beat if it runs again."""

    restoration: float = math.inf  # violation
    newton: float = math.inf  # likewise
    restart: float = math.inf  # KKT error


class Policy:
    def __init__(self, setting: Setting, tests: Tests, history: History) -> None:
        self._setting, self._tests, self._history = setting, tests, history
        bounds = history.first.bounds
        self._has_barrier = self._barrier_is_open = setting.factoring and setting.barrier_start != "no"
        self._inequalities = min(bounds.count_inequalities(), bounds.n) if self._has_barrier else 0
        self._is_square = setting.extended and bounds.is_square
        self._has_newton = self._is_square or (setting.extended and not setting.has_objective)
        self._first_step = 1.0 if setting.warm or not setting.extended else FIRST_STEP
        self._records = _Records()
        self._planned: list[Phase] = []  # these come before any other choice
        self._newton_reached: Evaluation | None = None
        self._restarts = self._renewals = self._perturbations = 0
        self._has_stalled = self._flattened = False
        self._opinions: list[Phase] = []  # the methods that have yet to try from the user's start
        self._bad_news: Ending | None = None  # what the methods so far have ended with
        self._least_violation = math.inf  # at that time
        self._interrupted: Iterate | None = None  # where SQP gave way to a second opinion
        self._claim = Ending(None)  # the solution that is being checked
        self._left: tuple[Phase, Ending] | None = None  # the last check that led on, and from where
        self._refutations = StallMonitor(REFUTATIONS, change=CLEAR_CHANGE)

    def first(self, state: State) -> Phase:
        setting, self._entry = self._setting, state
        is_near = setting.warm or self._tests.nearly_solved(state.iterate)
        suits = self._inequalities > LARGE and state.iterate.bounds.m and not (is_near or self._has_newton)
        if self._has_barrier and (suits or setting.barrier_start == "yes"):
            self._opinions = [SQP(), Barrier(adaptive=False)]
            return self._barrier()
        if self._is_square and setting.factoring:
            self._opinions = [Continuation()]
        elif setting.extended:
            self._opinions = [
                Barrier() if self._has_barrier else Restoration(RESTORED * state.iterate.primal)
            ]
        return self._descent(state)

    def after(self, phase: Phase, state: State, event: Event) -> tuple[Phase, State] | Ending:
        following = (self._after_check if isinstance(phase, CHECKS) else self._next)(phase, state, event)
        if isinstance(following, Ending):
            return following
        if isinstance(following, CHECKS) and (residuals := self._claim.residuals):
            state = state._replace(iterate=residuals.iterate, residuals=residuals)
        self._entry = state
        return following, state

    def at_limit(self, status: Status) -> Ending:
        """A solution stands if a look beside it has found nothing lower. So does a reason for a failure."""
        if self._left and isinstance(self._left[0], Dependence) and not self._is_lower(self._history.best):
            return self._left[1]
        news = self._current_bad_news()
        return news if news and news.status is not Status.STALLED else Ending(status)

    # On the way to a solution

    def _next(self, phase: Phase, state: State, event: Event) -> Phase | Ending:
        match phase, event:
            case _, Event.SWEEPS_TOO_COSTLY:
                return Ending(None)
            case _, Event.CONVERGED if self._needs_newton(phase, state):
                return Newton()
            case _, Event.CONVERGED | Event.ACCEPTABLE:
                return self._success(Ending(SUCCESSES[event], state.residuals))
            case _, Event.DIVERGING:
                return self._failure(Ending(Status.DIVERGING, state.residuals))
            case _, Event.OUT_OF_ITERATIONS:
                return self._after_allowance(state)
            case SQP(), Event.WORKING_SET_UNSETTLED | Event.BLOCKED:
                return self._barrier()
            case SQP(), Event.SLOW:
                self._interrupted = state.iterate
                return self._second_opinion()
            case SQP(), Event.STALLED_INFEASIBLE:
                self._has_stalled, goal = (
                    True,
                    RESTORED * min(state.iterate.primal, self._records.restoration),
                )
                return Restoration(goal, patient=not self._barrier_is_open)
            case SQP() | Restoration(), Event.STALLED:
                self._has_stalled = True
                return self._after_stall()
            case Restoration() | Barrier(), Event.STALLED_INFEASIBLE:
                return self._after_least_violation(state.iterate)
            case Restoration(), Event.DONE:
                self._records.restoration = state.iterate.primal
                return Restart(clear_working_set=True)
            case Barrier(adaptive=adaptive), Event.SCALES_OUTGROWN:
                self._planned = [Barrier(adaptive, rescales=False)]
                return Rescale()
            case _, Event.SCALES_OUTGROWN | Event.SCALES_FLATTENED:
                self._flattened = event is Event.SCALES_FLATTENED
                return Rescale()
            case Barrier(), _:
                self._first_step = 1.0
                return self._sqp(must_move=True)
            case Newton(), _:
                self._newton_reached, self._records.newton = state.iterate.point, state.iterate.primal
                if event is Event.DONE:
                    return Restart()
                if state.residuals is not None:
                    return self._success(Ending(Status.SOLVED, state.residuals))
            case Continuation(), _:
                return Newton() if event is Event.DONE else self._failure(Ending(Status.STALLED))
            case Rescale() | Return(), _:
                self._note_scales(state, event)
        if not self._planned:
            return self._descent(state)
        following = self._planned.pop(0)
        return self._sqp() if isinstance(following, SQP) else following

    def _descent(self, state: State) -> Phase:
        iterate = state.iterate
        due = self._has_newton and 0 < iterate.primal < NEWTON_AGAIN * self._records.newton
        return Newton() if due and iterate.violates_equalities() else self._sqp()

    def _needs_newton(self, phase: Phase, state: State) -> bool:
        """Only its correction tells whether a square system is solved."""
        has_looked = isinstance(phase, Newton) and self._history.has_moved
        return self._is_square and not has_looked and self._newton_reached is not state.iterate.point

    def _sqp(self, must_move: bool = False) -> SQP:
        inequalities = self._inequalities if self._barrier_is_open else 0
        far = FAR_FROM_SOLUTION * min(1.0, self._history.first.kkt_error)
        return SQP(
            goal=NEWTON_AGAIN * self._records.newton if self._has_newton else 0.0,
            blocks_only_above=far if inequalities > LARGE else math.inf,
            ends_if_blocked=inequalities > 0,
            ends_if_flattened=self._renewals < MAX_RENEWALS,
            ends_if_slow=self._barrier_is_open and bool(self._opinions) and self._left is None,
            exact=self._has_stalled,
            must_move=must_move,
            first_step=self._first_step,
        )

    def _barrier(self) -> Barrier:
        """SQP hands over to it only once."""
        self._barrier_is_open = False
        return Barrier()

    def _note_scales(self, state: State, event: Event) -> None:
        if event is Event.DONE:
            self._history.closest, self._records = state.iterate, _Records()
        if self._flattened:
            before, after = self._entry.iterate.bounds.scales, state.iterate.bounds.scales
            rise = max(after.objective / before.objective, largest(after.rows / before.rows))
            self._renewals, self._flattened = self._renewals + (rise < FRUITFUL_RISE), False

    # When the steps lead nowhere

    def _after_stall(self) -> Phase | Ending:
        error, claim = self._history.closest.kkt_error, self._tests.last_resort(self._history.closest)
        self._restarts = 0 if error < FRUITFUL * self._records.restart else self._restarts + 1
        self._records.restart, is_last = error, self._restarts >= MAX_FRUITLESS_RESTARTS
        if claim and (is_last or claim[0] is Status.SOLVED):
            return self._success(Ending(*claim))
        if not is_last:
            return Restart()
        if self._renewals < MAX_RENEWALS:
            self._renewals, self._planned = MAX_RENEWALS, [Restart()]
            return Rescale()
        return self._failure(self._stall())

    def _after_least_violation(self, iterate: Iterate) -> Phase | Ending:
        tests = self._tests
        is_stationary = tests.locally_infeasible(iterate)
        if claim := tests.last_resort(self._history.closest):
            return self._success(Ending(*claim))
        if not tests.infeasible(iterate):
            return Restart(clear_working_set=True)
        is_stationary = is_stationary and tests.infeasible(self._history.best)
        if is_stationary and tests.infeasible_everywhere(iterate):
            return Ending(Status.INFEASIBLE)
        if self._barrier_is_open:
            self._planned = [self._barrier()]
            return Rescale()
        return self._failure(Ending(Status.INFEASIBLE) if is_stationary else self._stall())

    def _stall(self) -> Ending:
        return Ending(Status.DIVERGING if self._history.divergence.far else Status.STALLED)

    def _failure(self, ending: Ending) -> Phase | Ending:
        """Bad news waits until the other methods have failed too. Of several, a stall says least."""
        history, news = self._history, self._current_bad_news()
        if self._left and not self._is_lower(ending.residuals.iterate if ending.residuals else history.best):
            return self._left[1]
        if self._interrupted is not None:
            return self._resume()
        if news is None or news.status is Status.STALLED:
            news, self._least_violation = ending, history.best.violation
        self._bad_news = news
        if self._left or not history.allow(math.inf):
            return news
        if self._opinions:
            return self._second_opinion()
        if self._perturbations < MAX_PERTURBATIONS and self._tests.infeasible(history.best):
            # A stationary point of the violation may be its maximum, or a saddle.
            self._planned = [Perturbation(self._perturbations), Restart()]
            self._perturbations += 1
            history.allow(max(LEAST_OPINION, history.number))
            return Return(history.best)
        return news

    def _current_bad_news(self) -> Ending | None:
        """A claim of infeasibility falls once the violation does."""
        news, best = self._bad_news, self._history.best
        has_fallen = best.violation < FRUITFUL * self._least_violation or not self._tests.infeasible(best)
        return None if news and news.status is Status.INFEASIBLE and has_fallen else news

    def _second_opinion(self) -> Phase:
        self._planned, self._barrier_is_open = [self._opinions.pop(0)], False
        self._restarts, self._has_stalled, self._first_step = 0, False, CAUTIOUS_STEP
        self._history.allow(max(LEAST_OPINION, self._history.number))
        return Return(self._history.first)

    def _resume(self) -> Phase:
        """SQP was only slow, and the second opinion has done no better."""
        assert self._interrupted is not None
        earlier, self._interrupted, self._planned, self._first_step = self._interrupted, None, [], 1.0
        self._history.allow(math.inf)
        return Return(earlier)

    def _after_allowance(self, state: State) -> Phase | Ending:
        """The iterations have run out: the user's, or those allowed for a second opinion or a look beside."""
        history, ending = self._history, self.at_limit(Status.ITERATION_LIMIT)
        if not history.allow(math.inf) or (ending.status and ending.status.success):
            return ending
        if self._interrupted is not None:
            return self._resume()
        news = self._current_bad_news()
        return self._failure(news) if news and not self._left else self._descent(state)

    # Before a success

    def _success(self, ending: Ending) -> Phase | Ending:
        assert ending.residuals is not None
        iterate, history = ending.residuals.iterate, self._history
        if self._left and not self._is_lower(iterate):
            check, claim = self._left
            # After a refutation, the objective may fall by too little to see.
            if not (isinstance(check, Certificate) and ending.status in (Status.SOLVED, claim.status)):
                return claim
        self._claim, self._interrupted = ending, None
        if self._is_square or not (self._setting.extended and self._setting.has_objective):
            return ending
        if self._refutations.stalled:
            return self._after_certificate()
        is_acceptable = ending.status is Status.ACCEPTABLE
        return Certificate(*history.travel(iterate, self._setting.warm), history.number, is_acceptable)

    def _after_certificate(self) -> Phase | Ending:
        """A warm start lies near a solution that has passed the other checks."""
        return self._claim if self._setting.warm else Dependence(self._history.multipliers_grow)

    def _after_check(self, phase: Phase, state: State, event: Event) -> Phase | Ending:
        history = self._history
        match phase, event:
            case Certificate(), Event.CERTIFIED:
                return self._after_certificate()
            case Dependence(), Event.CERTIFIED:
                return NegativeCurvature(history.unmoved(state.iterate), history.number)
            case _, Event.CERTIFIED | Event.SWEEPS_TOO_COSTLY if state is self._entry:
                return self._claim
            case _, Event.OUT_OF_ITERATIONS if state is self._entry:
                return self._claim if isinstance(phase, Dependence) else Ending(Status.ITERATION_LIMIT)
            case Certificate(), _:
                self._refutations.note(math.inf, state.iterate.objective())
                self._first_step = 1.0
            case _:
                # From beside a saddle, the barrier's path would lead back to the symmetry.
                self._barrier_is_open, self._has_stalled = (
                    self._has_barrier and isinstance(phase, Dependence),
                    False,
                )
        self._left, self._bad_news, self._planned = (phase, self._claim), None, []
        history.closest, self._records = state.iterate, _Records()
        history.allow(max(LEAST_LOOK, history.number) if isinstance(phase, Dependence) else math.inf)
        return self._next(phase, state, event)

    def _is_lower(self, iterate: Iterate) -> bool:
        """Than the solution that a check has left."""
        assert self._left is not None and self._left[1].residuals is not None
        other = self._left[1].residuals.iterate
        margin = Termination.clear_fall(other.point) / abs(other.bounds.scales.objective)
        return iterate.objective() < other.objective() - margin and not self._tests.infeasible(iterate)
