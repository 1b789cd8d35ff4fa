"""The outer loop: test, find a direction, search along it, update the models; and recover when that fails."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from .._limits import Clock
from .._model import Evaluation, Model
from .._options.declaration import Options
from .._status import Status
from .._subproblem.dual import Inconsistent
from .._subproblem.elastic import Elasticity
from .._subproblem.inner import InnerLoop
from .._subproblem.iterate import Bounds, Iterate
from .._types import Array
from .._vectors import is_finite, largest
from .merit import ExactPenalty
from .parts import Parts
from .restoration import restoration_steps
from .search import Search
from .secant import Secant
from .start import shaken
from .termination import Judge, Verdict
from .watch import Divergence, Watch

RESTORED = 0.01  # share of the violation at which restoration hands back
MAX_SHAKES = 2
SHAKE = 0.1
FRUITFUL = 0.5  # share of the residuals that may be left between two restarts
MAX_FRUITLESS_RESTARTS = 2


@dataclass(slots=True)
class Progress:
    """An iterate and the step that led to it."""

    number: int
    iterate: Iterate
    step_size: float = 0.0
    alpha: float = 0.0
    passes: int = 0
    trials: int = 0
    phase: str = ""


class Finished(Exception):
    """Ends the loop. Without a verdict, the best point is the answer."""

    def __init__(self, status: Status, verdict: Verdict | None = None) -> None:
        self.status, self.verdict = status, verdict


class OuterLoop:
    def __init__(
        self,
        first: Iterate,
        model: Model,
        bounds: Bounds,
        parts: Parts,
        options: Options,
        clock: Clock,
        report: Callable[[Progress], None],
    ) -> None:
        self._model, self._bounds, self._parts, self._options = model, bounds, parts, options
        self._first, self._report = first, report
        self.judge = Judge(first, bounds, model.objective_scale, options.tol, options.violation_tol)
        self._divergence = Divergence(first, model.objective_scale)
        self._inner = InnerLoop(parts.kkt, bounds, options.violation_tol, clock.check)
        self._search = Search(model, bounds, parts.line_search, clock.check)
        self._shakes = self._restarts = 0
        self._restored = self._restart_distance = np.inf

    def run(self, bound_multipliers: Array, resume: bool, number: int) -> NoReturn:
        """Raises Finished, or whatever the clock and the report raise."""
        iterate, self._number = self._first, number
        self._restart(iterate, keep_models=resume)
        self._accept(Progress(number, iterate))
        self._inner.guess(iterate, np.concatenate((bound_multipliers, iterate.multipliers)))
        while True:
            following = self._step(iterate)
            iterate = following or iterate
            if not following or self._watch.idle or (self._watch.crawling and self.judge.infeasible(iterate)):
                iterate = self._recover(iterate)

    def _step(self, iterate: Iterate) -> Iterate | None:
        """One iteration, or None if it finds no better point."""
        n, parts = self._bounds.n, self._parts
        parts.kkt.move_to(iterate.point, parts.hessian.compact)
        try:
            direction = self._elasticity.direction(iterate)
        except Inconsistent:
            return None
        multipliers = direction.y[n:]
        if iterate.primal <= self._options.tol and self._bounds.m:
            # The new multipliers alone may finish the solve.
            improved = Iterate(iterate.point, multipliers, direction.gradient, self._bounds)
            if self.judge.solution(improved):
                self._count(improved, 0.0, 1.0, "multipliers")
        if self._elasticity.stuck and self.judge.infeasible(iterate):
            return None
        merit = ExactPenalty(self._bounds, self._elasticity.nu) if direction.elastic else self._merit
        found = self._search.step(iterate, direction, merit)
        if found is None:
            return None
        alpha, point = found
        gradient = point.gradient(multipliers)
        if not is_finite(gradient):
            return None
        self._secant.teach(point.x - iterate.point.x, gradient, direction, alpha)
        following = Iterate(point, multipliers, gradient, self._bounds)
        self._watch.note(following, alpha, direction.elastic)
        self._count(following, largest(direction.change[:n]), alpha, "elastic" if direction.elastic else "")
        return following

    def _count(self, iterate: Iterate, step_size: float, alpha: float, phase: str) -> None:
        self._number += 1
        self._accept(
            Progress(self._number, iterate, step_size, alpha, self._inner.passes, self._search.trials, phase)
        )
        self._inner.passes = self._search.trials = 0

    def _accept(self, progress: Progress) -> None:
        iterate = progress.iterate
        self.judge.remember(iterate)
        self._report(progress)
        self._test(iterate)
        if (
            not iterate.point.f
            and iterate.primal <= self._options.tol
            and np.count_nonzero(iterate.multipliers)
        ):
            # Without an objective any feasible point will do, whatever the multipliers have become.
            self._test(self._cold(iterate.point))
        if self._divergence.shown_by(iterate, not self.judge.infeasible(iterate)):
            raise Finished(Status.DIVERGING, self.judge.examine(iterate))
        if progress.number >= self._options.max_iter:
            raise Finished(Status.ITERATION_LIMIT)

    def _test(self, iterate: Iterate) -> None:
        if verdict := self.judge.solution(iterate):
            raise Finished(Status.SOLVED, verdict)

    def _cold(self, point: Evaluation) -> Iterate:
        multipliers = np.zeros(self._bounds.m)
        return Iterate(point, multipliers, point.gradient(multipliers), self._bounds)

    def _restart(self, iterate: Iterate, keep_models: bool = False) -> None:
        if not keep_models:
            self._parts.kkt.reset()
            self._parts.hessian.reset(self._parts.first_gamma(iterate))
        self._merit = self._parts.merit(self._bounds)
        self._elasticity, self._watch = Elasticity(self._inner, self._bounds), Watch()
        self._secant = Secant(self._parts.hessian, safeguards=self._options.preset != "thesis")

    def _recover(self, iterate: Iterate) -> Iterate:
        """Mend any violation and start the models afresh; give up if that led nowhere before."""
        judge = self.judge
        self._inner.exact = True
        if judge.infeasible(iterate):
            iterate = self._restore(iterate)
            self._inner.guess(iterate, np.zeros(len(iterate.values)))
        else:
            self._restarts = (
                0 if judge.closest.distance < FRUITFUL * self._restart_distance else self._restarts + 1
            )
            self._restart_distance = judge.closest.distance
            if self._restarts >= MAX_FRUITLESS_RESTARTS:
                self._give_up(Status.STALLED)
        self._restart(iterate)
        return iterate

    def _restore(self, iterate: Iterate) -> Iterate:
        """Each restoration must beat the one before, so that the main iteration cannot undo it for ever."""
        bounds = self._bounds
        goal = RESTORED * min(iterate.primal, self._restored)
        self._parts.kkt.reset()
        for point in restoration_steps(self._model, bounds, self._parts.kkt, self._inner, iterate.point):
            size, iterate = largest(point.x - iterate.point.x), self._cold(point)
            self._count(iterate, size, 1.0, "restoration")
            if iterate.primal <= goal or not self.judge.infeasible(iterate):
                self._restored = iterate.primal
                return iterate
        # The violation is stationary, but the point may be a maximum or a saddle of it.
        while self._shakes < MAX_SHAKES:
            point = self._model.evaluate(
                shaken(iterate.point.x, bounds.x_lower, bounds.x_upper, SHAKE, self._shakes)
            )
            self._shakes += 1
            if point.finite:
                size, iterate = largest(point.x - iterate.point.x), self._cold(point)
                self._count(iterate, size, 1.0, "perturbation")
                return iterate
        self._give_up(Status.INFEASIBLE if self.judge.infeasible(self.judge.best) else Status.STALLED)

    def _give_up(self, status: Status) -> NoReturn:
        verdict = self.judge.examine(self.judge.closest)
        success = self.judge.status(verdict)
        if success:
            raise Finished(success, verdict)
        raise Finished(Status.DIVERGING if status is Status.STALLED and self._divergence.far else status)
