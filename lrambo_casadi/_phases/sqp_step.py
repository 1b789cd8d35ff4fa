"""The two halves of an SQP iteration: the quadratic subproblem, and the step along its solution."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .._globalization.merit import ExactPenalty
from .._globalization.search import Search
from .._globalization.step_limit import StepLimit
from .._hessian.base import Compact
from .._iterate import Bounds, Iterate
from .._qp.passes import FIRST_PENALTY, QPResult, QPStatus
from .._qp.penalty import reduces_violation, steered
from .._qp.stabilisation import Stabilisation
from .._termination.optimality import LARGE_MULTIPLIER
from .._types import Array
from .._vectors import is_finite, largest
from .base import State, Step, Tools

RUNNING_AWAY = 1.3  # growth of large multipliers in a step from a feasible point
FLAT = 1e3  # times the step limit: a direction this long says more about the shift than about the problem


class Subproblems:
    """It remembers the penalties and the step limit from one iteration to the next."""

    def __init__(
        self, tools: Tools, bounds: Bounds, blocks_only_above: float, exact: bool, first_step: float
    ) -> None:
        self._tools, self._bounds, self._blocks_only_above, self._exact = (
            tools,
            bounds,
            blocks_only_above,
            exact,
        )
        self._merit, self._secant = tools.parts.merit(bounds), tools.parts.secant(tools.hessian)
        self._search = Search(tools.model, bounds, tools.parts.line_search, tools.check_limits)
        self._limit, self._penalty, self._running_away = StepLimit(first_step), FIRST_PENALTY, False
        self._stabilisation = Stabilisation()

    def solve(self, state: State) -> QPResult:
        blocks_only = state.iterate.kkt_error > self._blocks_only_above
        stabilised = not (self._exact or self._tools.kkt.factoring())
        weights = self._stabilisation.weights(state.iterate) if stabilised else None
        solve = partial(
            self._tools.qp.solve, exact=self._exact, blocks_only=blocks_only, stabilisation=weights
        )
        qp = steered(solve, self._posed(state.iterate), state.working_set, self._penalty)
        self._penalty = qp.penalty
        if stabilised:
            self._stabilisation.note(state.iterate, qp.direction)
        return qp

    def _posed(self, iterate: Iterate) -> Iterate:
        """Where rows degenerate at the solution, their multipliers run away with the last digits of the
        violation. Once that is within the tolerance, the steps leave it be."""
        if not (self._running_away and iterate.primal <= self._tools.options.tol):
            return iterate
        met = not np.count_nonzero(np.abs(iterate.violations) > self._bounds.tolerance)
        return iterate.with_rows_met() if met else iterate

    def new_multipliers(self, iterate: Iterate, qp: QPResult) -> Step | None:
        """A step that stays at the point, if the subproblem's multipliers make it a solution."""
        bounds, termination = self._bounds, self._tools.termination
        if iterate.primal > self._tools.options.tol or not bounds.m or qp.status is not QPStatus.SOLVED:
            return None
        y, gradient = qp.direction.y[bounds.n :], qp.direction.gradient
        if not termination.is_small(iterate.projected(gradient), y, gradient):
            return None
        # That gradient is an update of the last one, and huge multipliers can cancel all its digits.
        improved = Iterate.at(iterate.point, bounds, y)
        if not (residuals := termination.solution(improved)):
            return None
        return Step(
            State(improved, qp.working_set, residuals=residuals), 0.0, 1.0, qp.passes, 0, "multipliers"
        )

    def search(self, state: State, hessian: Compact, qp: QPResult) -> Step | None:
        """None if there is no better point. A flat direction whose full step fails raises the shift."""
        iterate, direction, exact = state.iterate, qp.direction, hessian.exact
        limit = self._limit.at(iterate) if exact is None else iterate.step_limit()
        if not self._serves(iterate, qp):
            return None
        if exact is None or not largest(direction.change[: self._bounds.n]) > FLAT * limit:
            return self._step(iterate, hessian, qp, limit)
        if step := self._step(iterate, hessian, qp, limit, full_only=True):
            return step
        exact.shift = max(exact.shift, largest(direction.Bd) / limit)
        qp = self.solve(State(iterate, state.working_set))
        return self._step(iterate, hessian, qp, limit) if self._serves(iterate, qp) else None

    def _serves(self, iterate: Iterate, qp: QPResult) -> bool:
        stuck = qp.direction.elastic and not reduces_violation(iterate, qp.direction)
        return qp.status is QPStatus.SOLVED and not (stuck and self._tools.termination.infeasible(iterate))

    def _step(
        self, iterate: Iterate, hessian: Compact, qp: QPResult, limit: float, full_only: bool = False
    ) -> Step | None:
        bounds, n, direction, exact = self._bounds, self._bounds.n, qp.direction, hessian.exact
        concavity = math.inf if exact is None else exact.shift / exact.typical
        merit = ExactPenalty(bounds, qp.penalty) if direction.elastic else self._merit
        corrects = bounds.m and not direction.elastic and self._tools.kkt.factoring()
        correct = partial(self._correction, qp) if corrects else None
        found = self._search.step(iterate, direction, merit, correct, limit, full_only)
        if found is None:
            return None
        (alpha, point), multipliers = found, direction.y[n:]
        if exact is not None and alpha < 1:
            # The next Hessian is built from them, so they are trusted no further than the step.
            multipliers = iterate.multipliers + alpha * (multipliers - iterate.multipliers)
        gradient = point.gradient(multipliers)
        if not is_finite(gradient):
            return None
        if iterate.primal <= self._tools.options.tol and largest(iterate.multipliers) > LARGE_MULTIPLIER:
            self._running_away |= largest(multipliers) > RUNNING_AWAY * largest(iterate.multipliers)
        self._limit.note(alpha * largest(direction.change[:n]) / limit, alpha >= self._search.first)
        state = State(Iterate(point, multipliers, gradient, bounds), qp.working_set, concavity)
        label = "elastic" if direction.elastic else ""
        step = Step.along(direction.change[:n], alpha, state, qp.passes, self._search.trials, label)
        if exact is None:
            self._secant.update(point.x - iterate.point.x, gradient, direction, alpha)
        else:
            step.shift = exact.shift
            exact.note_step(alpha)
        return step

    def _correction(self, qp: QPResult, change: Array) -> Array:
        """The step that changes the working rows by so much."""
        n, factoring = self._bounds.n, self._tools.kkt.factoring()
        assert factoring is not None
        zero, active = np.zeros(n), qp.working_set != 0
        if not qp.has_factor:
            factoring.factor(~active[:n], active[n:], factoring.hessian.b, None)
        return factoring.apply(zero, zero, change * active[n:], 1).d
