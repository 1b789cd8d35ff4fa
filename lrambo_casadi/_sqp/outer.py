"""The outer loop: take steps until the point is a solution, and look beside it before saying so."""

from __future__ import annotations

from typing import NamedTuple, NoReturn

import numpy as np

from .._model import Evaluation, NotFinite
from .._status import Status
from .._subproblem.inner import Unsettled
from .._subproblem.iterate import Iterate
from .._types import Array
from .._vectors import largest
from .course import Finished, Progress
from .openings import Openings
from .recovery import Recovery
from .run import MAX_RENEWALS, Records, Run
from .saddle import SaddleCheck, clear_fall
from .termination import Verdict

SHRUNK = 1e-4  # a scale below this may be due to a start far out
FLATTENED = 1e3  # scaled multiplier that shows a row to have lost its steepness
FRUITFUL_RISE = 10.0  # of a scale, in a renewal that does not count towards their limit


class Ending(NamedTuple):
    status: Status
    verdict: Verdict | None


class OuterLoop:
    """A `warm` start comes from a solution that has been checked, and lies near its working set."""

    def __init__(self, run: Run, first: Iterate, warm: bool) -> None:
        self._run, self._course, self._judge = run, run.course, run.course.judge
        self._first, self._warm = first, warm
        self._openings = Openings(run, first, warm)
        self._recovery = Recovery(run, self._openings)

    def run(self, bound_multipliers: Array, resume: bool) -> NoReturn:
        """Raises Finished, or whatever the clock and the report raise."""
        first = self._first
        self._run.begin(first, keep_models=resume)
        self._run.stepper.inner.guess(first, np.concatenate((bound_multipliers, first.multipliers)))
        progress, saddle = Progress(first), None
        while True:
            try:
                self._course.accept(progress)
                self._descend(progress.iterate)
            except Finished as finish:
                ending = Ending(finish.status, finish.verdict)
            progress, saddle = self._leave_saddle(ending, saddle), ending

    def _descend(self, iterate: Iterate) -> NoReturn:
        run, openings = self._run, self._openings
        inside = openings.barrier_is_open and run.options.barrier_start == "yes"
        while True:
            if inside:
                iterate = openings.approach_from_inside(iterate)
            elif openings.suits_newton(iterate):
                iterate = openings.solve_equations(iterate)
            stepper = run.stepper
            stepper.inner.impatient = openings.barrier_beats_passes(iterate)
            try:
                progress, inside = stepper.step(iterate, may_stay=not inside), False
            except Unsettled:
                inside = True
                continue
            openings.land_if_degenerate()
            if progress:
                self._course.accept(progress)
                iterate = progress.iterate
            if (stepper.met_pole or stepper.watch.blocked) and openings.barrier_is_open:
                iterate, inside = self._start_again(iterate), True
            elif (
                not progress
                or stepper.watch.idle
                or (stepper.watch.crawling and self._judge.infeasible(iterate))
            ):
                iterate = self._recovery.recover(iterate)
            elif run.scaler.outgrown(iterate):
                iterate = run.rescale(iterate)
            elif run.renewals < MAX_RENEWALS and self._has_flattened(iterate):
                before, iterate = iterate.bounds.scales, run.rescale(iterate)
                after = iterate.bounds.scales
                if max(after.objective / before.objective, largest(after.rows / before.rows)) < FRUITFUL_RISE:
                    run.renewals += 1

    def _start_again(self, iterate: Iterate) -> Iterate:
        """Steps that led to a pole, or to rows that cannot be met, are no place to begin from."""
        x = self._first.point.x / self._first.bounds.scales.variables * iterate.bounds.scales.variables
        point = self._run.model.evaluate(x)
        return Iterate.at(point, iterate.bounds) if point.differentiable() else iterate

    def _has_flattened(self, iterate: Iterate) -> bool:
        """A start far out shrinks the objective or a row, until only the scaled problem is solved."""
        scales, units, y = iterate.bounds.scales, iterate.bounds.units, iterate.multipliers
        if scales.objective / units.objective < SHRUNK and self._judge.nearly_solved(iterate):
            return True
        return largest(y) > FLATTENED and largest(y * (scales.rows < SHRUNK * units.rows)) > FLATTENED

    def _leave_saddle(self, finish: Ending, saddle: Ending | None) -> Progress:
        """A point to go on from. Otherwise it raises the ending, or that at the last saddle if no worse."""
        verdict = finish.verdict
        if saddle is not None and saddle.verdict is not None:
            gave_up = finish.status in (Status.STALLED, Status.INFEASIBLE)
            reached = verdict.iterate if verdict else self._course.best
            if (gave_up or finish.status.success) and not self._is_lower(reached, saddle.verdict.iterate):
                raise Finished(*saddle)
        if verdict is None or not finish.status.success or (point := self._lower_point(verdict)) is None:
            raise Finished(*finish)
        self._course.require_iterations()
        iterate = self._course.closest = Iterate.at(point, verdict.iterate.bounds)
        self._run.begin(iterate)
        self._run.records = Records()
        self._openings.barrier_is_open = False  # its path leads back to the symmetry
        return self._run.stepper.progress(iterate, point.x - verdict.iterate.point.x, 1.0, "curvature")

    def _is_lower(self, iterate: Iterate, other: Iterate) -> bool:
        margin = clear_fall(other.point) / abs(other.bounds.scales.objective)
        return iterate.objective() < other.objective() - margin and not self._judge.infeasible(iterate)

    def _lower_point(self, verdict: Verdict) -> Evaluation | None:
        run, iterate, first = self._run, verdict.iterate, self._first
        if self._warm or run.options.preset == "thesis" or iterate.bounds is not run.stepper.bounds:
            return None
        check = SaddleCheck(run.model, run.parts, verdict, run.check_limits)
        start = first.point.x / first.bounds.scales.variables
        unmoved = iterate.point.x / iterate.bounds.scales.variables == start
        try:
            return check.beside_corner() or check.lower_point(
                unmoved, self._course.number, run.stepper.concavity
            )
        except NotFinite:
            return None
