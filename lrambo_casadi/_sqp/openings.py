"""Two ways towards the working set that the main iteration would be slow on: Newton's and the barrier's."""

from __future__ import annotations

import numpy as np

from .._model import NotFinite
from .._subproblem.inner import LARGE
from .._subproblem.iterate import Bounds, Iterate
from .._types import Array
from .._vectors import largest
from .barrier import BarrierStart
from .newton import Equations, is_square
from .run import Run
from .start import pushed_inside
from .watch import RELIEF

NEWTON_AGAIN = 0.1  # share of the violation at which Newton's method gets another try
EQUALITY_SHARE = 1e-3  # of the violation, below which only inequalities are left to mend
FAR_FROM_SOLUTION = 1e-3  # residual; relative to a small first one, such as a fine mesh gives


class Openings:
    def __init__(self, run: Run, first: Iterate, warm: bool) -> None:
        self._run, options, bounds = run, run.options, first.bounds
        self._equations = (is_square(bounds) or not run.model.has_objective) and options.preset != "thesis"
        allowed = options.barrier_start != "no" and not warm and run.parts.kkt.factoring()
        inequalities = _count_inequalities(bounds) if allowed else 0
        self.barrier_is_open = inequalities > 0
        self._far = FAR_FROM_SOLUTION * min(1.0, first.distance)
        self._arrival: tuple[Iterate, Array] | None = None  # where the barrier has ended, if near a solution
        self._many_inequalities = min(inequalities, bounds.n) > LARGE

    def suits_newton(self, iterate: Iterate) -> bool:
        due = self._equations and iterate.primal < NEWTON_AGAIN * self._run.records.newton
        return due and _misses_equalities(iterate)

    def barrier_beats_passes(self, iterate: Iterate) -> bool:
        """Whether it would be quicker than a long search for the working set."""
        return self.barrier_is_open and self._many_inequalities and iterate.distance > self._far

    def land_if_degenerate(self) -> None:
        """After the first subproblem from the end of the barrier. Where that is degenerate, no pass confirms
        a working set. The barrier's own stands in if it gives a solution, and then this raises Finished."""
        run, arrival, self._arrival = self._run, self._arrival, None
        if arrival is None or run.stepper.inner.settled:
            return
        iterate, state = arrival
        bounds, x, side = iterate.bounds, iterate.point.x, state[: iterate.bounds.n]
        point = run.model.evaluate(np.where(side > 0, bounds.x_upper, np.where(side < 0, bounds.x_lower, x)))
        if point.differentiable() and (
            verdict := run.course.judge.solution(Iterate.at(point, bounds, iterate.multipliers))
        ):
            run.course.accept(run.stepper.progress(verdict.iterate, point.x - x, 1.0, "landing"))

    def solve_equations(self, iterate: Iterate) -> Iterate:
        """Returns the point with the least violation."""
        run, best, first = self._run, iterate, iterate
        try:
            equations = Equations(run.model, run.parts.kkt, iterate.bounds, run.check_limits)
            for move in equations.steps(iterate.point):
                iterate = Iterate.at(move.point, iterate.bounds)
                progress = run.stepper.progress(iterate, move.d, move.alpha, "newton")
                progress.passes, progress.trials = equations.take_counts()
                run.course.accept(progress)
                if iterate.primal < best.primal:
                    best = iterate
                if iterate.primal <= run.options.tol and not run.course.judge.infeasible(iterate):
                    break
                if not _misses_equalities(iterate):
                    break
                if run.scaler.outgrown(iterate):
                    return self.solve_equations(run.rescale(iterate))
        except NotFinite:
            pass
        run.records.newton = best.primal
        if best is not first:
            run.stepper.restart(best)
        return best

    def approach_from_inside(self, iterate: Iterate) -> Iterate:
        """It happens once in a solve."""
        run, bounds, first = self._run, iterate.bounds, iterate
        self.barrier_is_open = False
        x = pushed_inside(iterate.point.x, bounds.x_lower, bounds.x_upper)
        point = run.model.evaluate(x) if np.count_nonzero(x != iterate.point.x) else iterate.point
        if not point.differentiable():
            return iterate
        run.parts.hessian.expect_many_steps()
        run.stepper.restart(Iterate.at(point, bounds))
        barrier = BarrierStart(run.model, run.parts.kkt, run.parts.hessian, bounds, run.check_limits)
        for progress in barrier.steps(point):
            run.course.accept(progress, may_end=False)
            iterate = progress.iterate
        if (
            not barrier.has_arrived
            and iterate.primal / RELIEF >= first.primal > run.options.tol
            and iterate.size > first.step_limit()
        ):
            iterate = first  # it has only followed the objective away
        if iterate is not first:
            run.stepper.inner.state = state = barrier.working_set()
            self._arrival = (iterate, state.copy()) if barrier.has_arrived else None
            if barrier.is_jammed:
                iterate = Iterate.at(iterate.point, bounds)  # a jam inflates the multipliers
        run.stepper.restart(iterate, keep_models=True)
        if not run.scaler.outgrown(iterate):
            return iterate
        self._arrival = None
        return run.rescale(iterate)


def _count_inequalities(bounds: Bounds) -> int:
    return int(np.count_nonzero(bounds.inequality & ((bounds.lower > -np.inf) | (bounds.upper < np.inf))))


def _misses_equalities(iterate: Iterate) -> bool:
    equalities = ~iterate.bounds.inequality[iterate.bounds.n :]
    return largest(iterate.excess * equalities) >= EQUALITY_SHARE * iterate.primal
