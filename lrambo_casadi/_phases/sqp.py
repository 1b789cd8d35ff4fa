"""The working-set SQP method: Algorithm 5 of the thesis. The driver tests each iterate that it yields."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._globalization.merit import ExactPenalty
from .._globalization.search import RETREAT
from .._globalization.stall import Watch
from .._hessian.base import Compact
from .._iterate import Iterate
from .._model import NotFinite
from .._qp.passes import FIRST_PENALTY, Direction
from .._qp.penalty import reduces_violation, steered
from .._qp.solver import QPResult, QPStatus
from .._termination.optimality import LARGE_MULTIPLIER
from .._types import Array
from .._vectors import is_finite, largest
from .base import Event, State, Step, Steps, Tools

MAX_CONVEXIFICATIONS = 6
MAX_RETREATS = 4
RUNNING_AWAY = 1.3  # growth of large multipliers in a step from a feasible point
FLAT = 1e3  # times the step limit: a direction this long says more about the shift than about the problem


@dataclass(frozen=True)
class SQP:
    name = "sqp"
    goal: float = 0.0  # it is done once the equalities are violated by less, but still violated
    hasty_above: float = math.inf  # KKT error above which it gives up a working set that does not settle
    ends_if_blocked: bool = False
    ends_if_flattened: bool = True
    exact: bool = False  # whether iterative KKT solves run to full accuracy
    must_move: bool = False  # whether its first point lies inside bounds that are active

    def run(self, state: State, tools: Tools) -> Steps:
        iteration, may_stay = _Iteration(self, state, tools), not self.must_move
        watch, termination = iteration.watch, tools.termination
        while True:
            step, may_stay = iteration.step(state, may_stay), True
            if step:
                state = step.state
                yield step
            else:
                state = State(state.iterate, iteration.working_set)
            iterate = state.iterate
            if iteration.unsettled:
                return state, Event.WORKING_SET_UNSETTLED
            if self.ends_if_blocked and (tools.search.met_pole or watch.blocked):
                return state, Event.BLOCKED
            if not step or watch.idle or (watch.crawling and termination.infeasible(iterate)):
                return state, Event.STALLED_INFEASIBLE if termination.infeasible(iterate) else Event.STALLED
            if tools.scaler.outgrown(iterate):
                return state, Event.SCALES_OUTGROWN
            if self.ends_if_flattened and tools.scaler.flattened(iterate, termination.nearly_solved):
                return state, Event.SCALES_FLATTENED
            if iterate.primal < self.goal and iterate.misses_equalities():
                return state, Event.DONE


class _Iteration:
    def __init__(self, phase: SQP, state: State, tools: Tools) -> None:
        self._phase, self._tools, self._bounds = phase, tools, state.iterate.bounds
        self._merit, self._secant = tools.parts.merit(self._bounds), tools.parts.secant(tools.hessian)
        self._penalty, self._running_away, self.watch, self.unsettled = FIRST_PENALTY, False, Watch(), False

    def step(self, state: State, may_stay: bool) -> Step | None:
        tools, iterate, self.working_set = self._tools, state.iterate, state.working_set
        solve = partial(
            tools.qp.solve, exact=self._phase.exact, hasty=iterate.kkt_error > self._phase.hasty_above
        )
        compact = tools.hessian.at(iterate.point, iterate.multipliers)
        may_stiffen = True
        try:
            tools.move_to(iterate, compact)
            for _ in range(MAX_CONVEXIFICATIONS):
                qp = steered(solve, self._posed(iterate), state.working_set, self._penalty)
                direction, self._penalty, self.working_set = qp.direction, qp.penalty, qp.working_set
                if qp.status is not QPStatus.SOLVED:
                    self.unsettled = qp.status is QPStatus.UNSETTLED
                    return None
                if may_stay and (step := self._new_multipliers(iterate, qp)):
                    return step
                if compact.exact is not None and may_stiffen and self._is_flat(iterate, direction):
                    may_stiffen, self.working_set = False, state.working_set
                    iterate, compact = self._stiffened(iterate, direction, compact)
                    continue
                stuck = direction.elastic and not reduces_violation(iterate, direction)
                if stuck and tools.termination.infeasible(iterate):
                    return None
                step = self._move(iterate, qp, compact)
                if step or compact.exact is None:
                    return step
                # B is convex only on the working set, and a step onto new bounds may leave that.
                compact.exact.make_convex(direction.change[: self._bounds.n])
                self.working_set = state.working_set
        except NotFinite:
            pass
        return None

    def _posed(self, iterate: Iterate) -> Iterate:
        """Where rows degenerate at the solution, their multipliers run away with the last digits of the
        violation. Once that is within the tolerance, the steps leave it be."""
        if not (self._running_away and iterate.primal <= self._tools.options.tol):
            return iterate
        met = not np.count_nonzero(np.abs(iterate.violations) > self._bounds.tolerance)
        return iterate.with_rows_met() if met else iterate

    def _is_flat(self, iterate: Iterate, direction: Direction) -> bool:
        return largest(direction.change[: self._bounds.n]) > FLAT * iterate.step_limit()

    def _stiffened(self, iterate: Iterate, direction: Direction, compact: Compact) -> tuple[Iterate, Compact]:
        """Shift B until the step is near its limit. Rows without multipliers lend it no curvature yet."""
        y = direction.y[self._bounds.n :]
        if np.count_nonzero(y) and not (direction.elastic or np.count_nonzero(iterate.multipliers)):
            iterate = Iterate(iterate.point, y, direction.gradient, self._bounds)
            compact = self._tools.hessian.at(iterate.point, y)
            self._tools.move_to(iterate, compact)
        if compact.exact is not None:
            compact.exact.shift = max(compact.exact.shift, largest(direction.Bd) / iterate.step_limit())
        return iterate, compact

    def _new_multipliers(self, iterate: Iterate, qp: QPResult) -> Step | None:
        bounds, termination, direction = self._bounds, self._tools.termination, qp.direction
        if iterate.primal > self._tools.options.tol or not bounds.m:
            return None
        n, gradient = bounds.n, direction.gradient
        if not termination.is_small(iterate.projected(gradient), direction.y[n:], gradient):
            return None
        improved = Iterate(iterate.point, direction.y[n:], gradient, bounds)
        if not termination.solution(improved):
            return None
        # That gradient is an update of the last one, and huge multipliers can cancel all its digits.
        improved = Iterate.at(iterate.point, bounds, improved.multipliers)
        if not termination.solution(improved):
            return None
        return Step(State(improved, qp.working_set), 0.0, 1.0, qp.passes, 0, "multipliers")

    def _correction(self, qp: QPResult, change: Array) -> Array:
        n, factoring = self._bounds.n, self._tools.kkt.factoring()
        assert factoring is not None
        zero, active = np.zeros(n), qp.working_set != 0
        if not qp.has_factor:
            factoring.factor(~active[:n], active[n:], factoring.hessian.b, None)
        return factoring.apply(zero, zero, change * active[n:], 1).d

    def _move(self, iterate: Iterate, qp: QPResult, compact: Compact) -> Step | None:
        tools, bounds, n, direction = self._tools, self._bounds, self._bounds.n, qp.direction
        concavity = math.inf if compact.exact is None else compact.exact.shift / compact.exact.typical
        merit = ExactPenalty(bounds, qp.penalty) if direction.elastic else self._merit
        corrects = bounds.m and not direction.elastic and tools.kkt.factoring()
        found = tools.search.step(
            iterate, direction, merit, partial(self._correction, qp) if corrects else None
        )
        if found is None:
            return None
        alpha, point = found
        d, multipliers = direction.change[:n], direction.y[n:]
        if compact.exact is not None and alpha < 1:
            # The next Hessian is built from them, so they are trusted no further than the step.
            multipliers = iterate.multipliers + alpha * (multipliers - iterate.multipliers)
        gradient = point.gradient(multipliers)
        for _ in range(MAX_RETREATS):
            # A reverse sweep can fail where the forward one did not.
            if point.finite and is_finite(gradient):
                break
            alpha *= RETREAT
            point = tools.model.evaluate(bounds.clip_x(iterate.point.x + alpha * d))
            gradient = point.gradient(multipliers)
        else:
            return None
        following = Iterate(point, multipliers, gradient, bounds)
        if iterate.primal <= tools.options.tol and largest(iterate.multipliers) > LARGE_MULTIPLIER:
            self._running_away |= largest(multipliers) > RUNNING_AWAY * largest(iterate.multipliers)
        self.watch.note(following, alpha, direction.elastic)
        state, label = State(following, qp.working_set, concavity), "elastic" if direction.elastic else ""
        step = Step.along(d, alpha, state, qp.passes, tools.search.trials, label)
        if compact.exact is None:
            self._secant.update(point.x - iterate.point.x, gradient, direction, alpha)
        else:
            step.shift = compact.exact.shift
            compact.exact.judge_step(alpha)
        return step
