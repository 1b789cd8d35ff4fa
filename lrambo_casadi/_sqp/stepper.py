"""One iteration of the method under fixed scales: find a direction, search along it, update the models."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._hessian.base import Compact
from .._model import Model, NotFinite
from .._options.declaration import Options
from .._subproblem.dual import Inconsistent
from .._subproblem.elastic import Elasticity
from .._subproblem.inner import InnerLoop
from .._subproblem.iterate import Bounds, Iterate
from .._subproblem.passes import Direction
from .._types import Array
from .._vectors import is_finite, largest
from .course import Progress
from .merit import ExactPenalty
from .parts import Parts
from .search import RETREAT, Search
from .secant import Secant
from .termination import LARGE_MULTIPLIER, Judge
from .watch import Watch

MAX_CONVEXIFICATIONS = 6
MAX_RETREATS = 4
RUNNING_AWAY = 1.3  # growth of large multipliers in a step from a feasible point
FLAT = 1e3  # times the step limit: a direction this long says more about the shift than about the problem


class Stepper:
    def __init__(
        self,
        model: Model,
        bounds: Bounds,
        parts: Parts,
        judge: Judge,
        options: Options,
        check_limits: Callable[[], None],
    ) -> None:
        self._model, self.bounds, self._parts, self._judge, self._options = (
            model,
            bounds,
            parts,
            judge,
            options,
        )
        self.inner = InnerLoop(parts.kkt, bounds, min(options.tol, options.violation_tol), check_limits)
        self._search = Search(model, bounds, parts.line_search, check_limits)
        self.concavity = math.inf  # the relative shift under which the last factor had the right inertia

    def restart(self, iterate: Iterate, keep_models: bool = False) -> None:
        parts = self._parts
        if not keep_models:
            parts.kkt.reset()
            parts.hessian.reset(parts.first_gamma(iterate))
        self._merit = parts.merit(self.bounds)
        self._elasticity, self.watch = Elasticity(self.inner, self.bounds), Watch()
        self._secant = Secant(parts.hessian, safeguards=self._options.preset != "thesis")
        self.concavity, self._running_away = math.inf, False

    def step(self, iterate: Iterate, may_stay: bool = True) -> Progress | None:
        """None if it finds no better point. If it `may_stay`, new multipliers alone may finish the solve."""
        compact = self._parts.hessian.at(iterate.point, iterate.multipliers)
        may_stiffen = True
        try:
            self._move_to(iterate, compact)
            for _ in range(MAX_CONVEXIFICATIONS):
                state, direction = self.inner.state, self._elasticity.direction(self._posed(iterate))
                self.concavity = math.inf  # new multipliers have another Hessian
                if may_stay and (progress := self._new_multipliers(iterate, direction)):
                    return progress
                if compact.exact is not None:
                    self.concavity = compact.exact.shift / compact.exact.typical
                if compact.exact is not None and may_stiffen and self._is_flat(iterate, direction):
                    may_stiffen, self.inner.state = False, state
                    iterate, compact = self._stiffened(iterate, direction, compact)
                    continue
                if self._elasticity.stuck and self._judge.infeasible(iterate):
                    return None
                progress = self._move(iterate, direction, compact)
                if progress or compact.exact is None:
                    return progress
                # B is convex only on the working set, and a step onto new bounds may leave that.
                compact.exact.make_convex(direction.change[: self.bounds.n])
                self.inner.state = state
        except (Inconsistent, NotFinite):
            pass
        return None

    def _move_to(self, iterate: Iterate, compact: Compact) -> None:
        self._parts.kkt.move_to(iterate.point, compact)
        if factoring := self._parts.kkt.factoring():
            factoring.error = iterate.distance

    def _posed(self, iterate: Iterate) -> Iterate:
        """Where rows degenerate at the solution, their multipliers run away with the last digits of the
        violation. Once that is within the tolerance, the steps leave it be."""
        if not (self._running_away and iterate.primal <= self._options.tol):
            return iterate
        met = not np.count_nonzero(np.abs(iterate.excess) > self.bounds.tolerance)
        return iterate.with_rows_met() if met else iterate

    def _is_flat(self, iterate: Iterate, direction: Direction) -> bool:
        return largest(direction.change[: self.bounds.n]) > FLAT * iterate.step_limit()

    def _stiffened(self, iterate: Iterate, direction: Direction, compact: Compact) -> tuple[Iterate, Compact]:
        """Shift B until the step is near its limit. Rows without multipliers lend it no curvature yet."""
        y = direction.y[self.bounds.n :]
        if np.count_nonzero(y) and not (direction.elastic or np.count_nonzero(iterate.multipliers)):
            iterate = Iterate(iterate.point, y, direction.gradient, self.bounds)
            compact = self._parts.hessian.at(iterate.point, y)
            self._move_to(iterate, compact)
        if compact.exact is not None:
            compact.exact.shift = max(compact.exact.shift, largest(direction.Bd) / iterate.step_limit())
        return iterate, compact

    @property
    def met_pole(self) -> bool:
        """Whether a step has had to stop short of a bound on which the model degenerates."""
        return self._search.met_pole

    def progress(self, iterate: Iterate, d: Array, alpha: float, phase: str) -> Progress:
        scales = self.bounds.scales
        size = largest(d / scales.variables if scales.of_variables else d)
        progress = Progress(iterate, size, alpha, phase, self.inner.passes, self._search.trials)
        self.inner.passes = self._search.trials = 0
        return progress

    def _new_multipliers(self, iterate: Iterate, direction: Direction) -> Progress | None:
        if iterate.primal > self._options.tol or not self.bounds.m:
            return None
        n, gradient = self.bounds.n, direction.gradient
        if not self._judge.is_small(iterate.projected(gradient), direction.y[n:], gradient):
            return None
        improved = Iterate(iterate.point, direction.y[n:], gradient, self.bounds)
        if not self._judge.solution(improved):
            return None
        # That gradient is an update of the last one, and huge multipliers can cancel all its digits.
        improved = Iterate.at(iterate.point, self.bounds, improved.multipliers)
        if not self._judge.solution(improved):
            return None
        return self.progress(improved, np.zeros(self.bounds.n), 1.0, "multipliers")

    def _correction(self, direction: Direction, change: Array) -> Array:
        n, factoring = self.bounds.n, self._parts.kkt.factoring()
        assert factoring is not None
        zero, held = np.zeros(n), direction.state != 0
        if not self.inner.has_factor:
            factoring.factor(~held[:n], held[n:], factoring.hessian.b, None)
        return factoring.apply(zero, zero, change * held[n:], 1).d

    def _move(self, iterate: Iterate, direction: Direction, compact: Compact) -> Progress | None:
        n, bounds = self.bounds.n, self.bounds
        merit = ExactPenalty(bounds, self._elasticity.nu) if direction.elastic else self._merit
        bends = bounds.m and not direction.elastic and self._parts.kkt.factoring()
        found = self._search.step(iterate, direction, merit, self._correction if bends else None)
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
            point = self._model.evaluate(bounds.clip_x(iterate.point.x + alpha * d))
            gradient = point.gradient(multipliers)
        else:
            return None
        following = Iterate(point, multipliers, gradient, bounds)
        if iterate.primal <= self._options.tol and largest(iterate.multipliers) > LARGE_MULTIPLIER:
            self._running_away |= largest(multipliers) > RUNNING_AWAY * largest(iterate.multipliers)
        self.watch.note(following, alpha, direction.elastic)
        progress = self.progress(following, d, alpha, "elastic" if direction.elastic else "")
        if compact.exact is None:
            self._secant.teach(point.x - iterate.point.x, gradient, direction, alpha)
        else:
            progress.shift = compact.exact.shift
            compact.exact.judge_step(alpha)
        return progress
