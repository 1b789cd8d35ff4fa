"""What one call of the runtime has reached. It is read only as far as somebody asks."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.messages import MEANINGS
from .._engine.records import Point, Progress, Request, Result
from .._engine.statistics import COLUMNS, Trace, statistics
from .._lazy import lazy
from .._problem.expressions import METERED
from .._problem.kernel import Meter
from .._status import Status
from .._types import Array
from .records import Code, Report

ENDINGS = {
    float(Code[each.name]): each
    for each in (Status.SOLVED, Status.ITERATION_LIMIT, Status.WALL_TIME_LIMIT, Status.CPU_TIME_LIMIT)
}
# They stand too, where no time is left for a second opinion.
LONE_ENDINGS = ENDINGS | {
    float(Code[each.name]): each
    for each in (Status.ACCEPTABLE, Status.INFEASIBLE, Status.STALLED, Status.DIVERGING)
} | {float(Code.TO_BE_WIDENED): Status.SOLVED}  # fmt: skip


class Attempt:
    """If it `is_final`, it has what a solver keeps of a `Result`. `report` and `answer` are arrays or DM."""

    def __init__(self, ending: Status | None, report: Any, answer: Any, n: int, m: int) -> None:
        self.is_final, self.status = ending is not None, ending or Status.STALLED
        self._report, self._answer, self._n, self._m = report, answer, n, m

    @lazy
    def _numbers(self) -> list[float]:
        return self._report.tolist() if isinstance(self._report, np.ndarray) else self._report.nonzeros()

    @lazy
    def _summary(self) -> Report:
        return Report(*self._numbers[: len(Report._fields)])

    @lazy
    def _outputs(self) -> list[Array]:
        answer = self._answer if isinstance(self._answer, np.ndarray) else self._answer.full().ravel()
        n, m = self._n, self._m
        ends = [n, n + 1, n + 1 + m, 2 * n + 1 + m, 2 * (n + m) + 1, len(answer)]
        return [answer[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    @lazy
    def point(self) -> Point:
        x, f, g, lam_x, lam_g, _ = self._outputs
        return Point(x, f.item(), g, lam_x, lam_g)

    @property
    def lam_p(self) -> Array:
        return self._outputs[-1]

    @property
    def message(self) -> str:
        return MEANINGS[self.status]

    def _rows(self) -> list[tuple[float, ...]]:
        first, width = len(Report._fields), len(COLUMNS)
        starts = range(first, first + width * int(self._summary.iterations + 1), width)
        return [tuple(self._numbers[start : start + width]) for start in starts]

    @lazy
    def stats(self) -> dict[str, Any]:
        """The runtime reads only the wall clock around an evaluation."""
        report, meters = self._summary, {kind: Meter() for kind in METERED}
        evaluations = int(report.evaluations)
        meters["values"].calls = evaluations
        meters["jacobian"] = Meter(evaluations, evaluations, *[report.evaluation_seconds] * 2)
        meters["hessian"] = Meter(int(report.hessians), int(report.hessians), *[report.hessian_seconds] * 2)
        stats = statistics(
            self.status, Trace(self._rows()), meters, report.wall_seconds, report.processor_seconds
        )
        return stats | {"kkt": "direct", "hessian": "exact", "n_factor_rebuilds": 0}

    def finished(self, request: Request, solve: Callable[..., Result]) -> Result:
        """Unless it is final, `Engine.solve` goes on from its point, and records that point itself."""
        point, report = self.point, self._summary
        if self.is_final:
            return Result(
                point, self.lam_p, self.status, self.message, report.violation, report.error, self.stats
            )
        rows = []
        if not math.isnan(point.f):
            request, rows = (
                replace(request, x0=point.x, lam_x0=point.lam_x, lam_g0=point.lam_g),
                self._rows()[:-1],
            )
        return solve(request, progress=Progress(rows, report.wall_seconds, report.processor_seconds))
