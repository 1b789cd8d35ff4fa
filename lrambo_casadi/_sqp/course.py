"""The iterates of one solve: each is counted, reported and tested, and the best ones are kept."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._options.declaration import Options
from .._status import Status
from .._subproblem.iterate import Iterate
from .termination import ACCEPTABLE_VIOLATION, Judge, Verdict
from .watch import Divergence


@dataclass(slots=True)
class Progress:
    """An iterate and the step that led to it."""

    iterate: Iterate
    step_size: float = 0.0  # unscaled
    alpha: float = 0.0
    phase: str = ""
    passes: int = 0
    trials: int = 0
    mu: float = 0.0  # of the barrier
    shift: float = 0.0  # of the exact Hessian
    number: int = 0


class Finished(Exception):
    """Ends the loop. Without a verdict, the best point is the answer."""

    def __init__(self, status: Status, verdict: Verdict | None = None) -> None:
        self.status, self.verdict = status, verdict


class Course:
    def __init__(
        self, first: Iterate, number: int, judge: Judge, options: Options, report: Callable[[Progress], None]
    ) -> None:
        self.judge, self._options, self._report = judge, options, report
        self.number = number - 1
        self.best = first  # feasible with the least objective, or else the least infeasible
        self.closest = first  # with the least residuals, under the present scales
        self.divergence = Divergence(first, options.diverging_iterates_tol)
        self._tolerated = max(options.violation_tol, ACCEPTABLE_VIOLATION)
        self._needed, self._streak, self._objective = options.acceptable_streak, 0, np.inf

    def accept(self, progress: Progress, may_end: bool = True) -> None:
        """Raises Finished, or whatever the report raises. Unless `may_end`, the iterate is no solution."""
        iterate = progress.iterate
        self.number = progress.number = self.number + 1
        if self._rank(iterate) <= self._rank(self.best):
            self.best = iterate
        if iterate.distance <= self.closest.distance or iterate.bounds is not self.closest.bounds:
            self.closest = iterate
        self._report(progress)
        if may_end:
            self.test(iterate)
        if self._needed:
            self._test_acceptable(iterate, may_end)
        if self.divergence.shown_by(iterate, self.judge):
            raise Finished(Status.DIVERGING, self.judge.examine(iterate))
        self.require_iterations()

    def require_iterations(self) -> None:
        if self.number >= self._options.max_iter:
            raise Finished(Status.ITERATION_LIMIT)

    def test(self, iterate: Iterate) -> None:
        verdict = self.judge.solution(iterate)
        feasible = iterate.primal <= self._options.tol
        if not verdict and feasible and not iterate.point.f and np.count_nonzero(iterate.multipliers):
            # Without an objective any feasible point will do, whatever the multipliers have become.
            verdict = self.judge.solution(Iterate.at(iterate.point, iterate.bounds))
        if verdict:
            raise Finished(Status.SOLVED, verdict)

    def _test_acceptable(self, iterate: Iterate, may_end: bool) -> None:
        previous, self._objective = self._objective, iterate.objective()
        change = abs(self._objective - previous) / max(1.0, abs(self._objective))
        limit, verdict = self._options.acceptable_obj_change_tol, self.judge.examine(iterate)
        passed = self.judge.acceptable(verdict) and (limit is None or change <= limit)
        self._streak = self._streak + 1 if passed else 0
        if may_end and self._streak >= self._needed:
            raise Finished(Status.ACCEPTABLE, verdict)

    def _rank(self, iterate: Iterate) -> tuple[float, float]:
        return max(iterate.violation, self._tolerated), iterate.objective()
