"""From a direction to the next point: the limits on the step, and the merit function along it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._iterate import Bounds, Iterate
from .._model import Evaluation, Model
from .._qp.passes import Direction
from .._types import Array
from .._vectors import TINY, is_finite, largest, length
from .merit import Merit
from .shaz import MAX_STEP, Line, LineSearch

VIOLATION_GROWTH = 10.0  # a trial point that multiplies the violation by more is refused
NOISE = 1e-11  # relative error of the merit function's value
TANGENTIAL = 1e-7  # share of a step by which it may change the working rows, and still be extended
ROW_SIZE = 1e-3  # least size of a row's terms, whose rounding errors remain when they cancel
RETREAT = 0.3  # share of a refused step
MAX_RETREATS = 40
LONGEST_CORRECTION = 1.0  # of a second-order correction, relative to the step
CORRECTED_GAIN = 0.1  # share of the slope that it must achieve
CLEAR_GAIN = 0.4  # share of the slope with which the longest step needs no second look
WORTH_A_TRY = 0.25  # share of the full step that the limit allows, below which the full step is tried too
CUBIC_SHARE, LEAST_GROWTH = 0.1, 2.0  # of the quadratic term; a smaller growth is not worth a trial point
AGREEMENT = 1e-3  # relative error of a model that is right
REFUSED = math.nan, math.nan

Corrector = Callable[[Array], Array]  # from a change of the rows to the step that makes it


class Search:
    def __init__(
        self, model: Model, bounds: Bounds, line_search: LineSearch, check_limits: Callable[[], None]
    ) -> None:
        self._model, self._bounds, self._line_search = model, bounds, line_search
        self._check_limits, self._needs_slope = check_limits, False
        self.trials = 0  # points of the last search
        self.first = 1.0  # the step length that it began with

    def step(
        self,
        iterate: Iterate,
        direction: Direction,
        merit: Merit,
        correct: Corrector | None,
        limit: float,
        full_only: bool = False,
    ) -> tuple[float, Evaluation] | None:
        """The step length and the new point, or None if the merit function cannot be decreased.

        A step passes the `limit` only where the model proves right. With `full_only`, no other is tried.
        """
        n, point = self._bounds.n, iterate.point
        d, Jd, y = direction.change[:n], direction.change[n:], direction.y[n:]
        self.trials = 0
        self._x, self._d, self._Jd, self._merit = point.x, d, Jd, merit
        self._trials: dict[float, tuple[Evaluation, tuple[float, float]]] = {}
        self._tolerated = VIOLATION_GROWTH * max(1.0, iterate.primal)
        value, slope, size = point.f, direction.objective_slope(), abs(point.f)
        if len(y):
            value, slope = merit.aim(iterate, direction, slope, Jd)
            size += float(np.abs(y).dot(np.abs(point.c) + ROW_SIZE))
        if not (slope < 0 and is_finite(d)):
            return None
        # A step beyond 1 would overshoot the linearised rows.
        longest, active = 1.0, direction.working_set[n:] != 0
        if iterate.primal <= TANGENTIAL * largest(d) >= largest(Jd * active):
            longest = _room(iterate, np.concatenate((d, Jd * ~active)))
        allowed = limit / (largest(d) or 1.0)
        most = min(longest, iterate.step_limit() / (largest(d) or 1.0))
        self._line = line = Line(self._phi, value, slope, min(1.0, most), most, NOISE * size)
        if allowed < most:
            line.longest = allowed if allowed >= 1 else min(most, allowed * self._earned(allowed))
            line.first = min(1.0, line.longest)
        self.first, allowed = line.first, line.longest
        if allowed < WORTH_A_TRY and (full := self._predicted_point(iterate, direction)):
            return 1.0, full
        if full_only:
            return None
        self._retreat()
        if correct and line.first == 1 and (corrected := self._corrected(iterate, correct)):
            return 1.0, corrected
        alpha = self._line_search(line)
        if alpha is None or not np.count_nonzero(self._trials[alpha][0].x != point.x):
            return None
        return alpha, self._trials[alpha][0]

    def _earned(self, alpha: float) -> float:
        """By how much a step may exceed this one: until the merit function's cubic term counts."""
        line = self._line
        self._needs_slope = True
        value, slope = self._phi(alpha)
        self._needs_slope = False
        mean = (value - line.value) / alpha
        quadratic, cubic = 3 * mean - 2 * line.slope - slope, line.slope + slope - 2 * mean
        growth = CUBIC_SHARE * (abs(quadratic) + AGREEMENT * abs(line.slope)) / (abs(cubic) + TINY)
        return growth if slope < 0 and growth > LEAST_GROWTH else 1.0

    def _predicted_point(self, iterate: Iterate, direction: Direction) -> Evaluation | None:
        """That of the full step, if the rows are as linear there as the Lagrangian is linear or quadratic."""
        self._check_limits()
        self.trials += 1
        origin, point = iterate.point, self._model.evaluate(self._bounds.clip_x(self._x + self._d))
        if not point.finite or direction.elastic:
            return None
        allowed = AGREEMENT * iterate.primal + NOISE * largest(self._d)
        if largest(self._bounds.violations(point.c)) > allowed:
            return None
        slope, y = direction.objective_slope(), direction.y[len(self._d) :]
        curved = point.f - origin.f - slope + y.dot(point.c - origin.c - self._Jd)
        error = min(abs(curved), abs(curved - self._d.dot(direction.Bd) / 2))
        return point if error <= AGREEMENT * abs(slope) and point.differentiable() else None

    def _corrected(self, iterate: Iterate, correct: Corrector) -> Evaluation | None:
        """The full step, corrected back onto the working rows, if their curvature alone spoilt it."""
        line, (trial, (value, _)) = self._line, self._trials[1.0]
        if not trial.finite or value <= line.value + line.noise:
            return None
        correction = correct(iterate.point.c + self._Jd - trial.c)
        if not length(correction) <= LONGEST_CORRECTION * length(self._d):
            return None
        self._check_limits()
        self.trials += 1
        point = self._model.evaluate(self._bounds.clip_x(trial.x + correction))
        if not (point.finite and largest(self._bounds.violations(point.c)) <= self._tolerated):
            return None
        value = self._merit.along(1.0, point, 0.0, self._Jd)[0]
        return point if value <= line.value + CORRECTED_GAIN * line.slope and point.differentiable() else None

    def _retreat(self) -> None:
        """Shorten a refused first step for good: a search that crept back to the edge would gain nothing."""
        line = self._line
        for _ in range(MAX_RETREATS):
            if self._phi(line.first) is not REFUSED:
                return
            line.first = line.longest = line.first * RETREAT

    def _phi(self, alpha: float) -> tuple[float, float]:
        if alpha not in self._trials:
            self._check_limits()
            self.trials += 1
            point = self._model.evaluate(self._bounds.clip_x(self._x + alpha * self._d), self._d)
            self._trials[alpha] = point, self._measure(alpha, point)
        return self._trials[alpha][1]

    def _measure(self, alpha: float, point: Evaluation) -> tuple[float, float]:
        line, rows = self._line, len(self._Jd)
        violation = largest(self._bounds.violations(point.c)) if rows else 0.0
        if not point.finite or violation > self._tolerated:
            return REFUSED
        if not (point.cheap_slopes or self._needs_slope):
            value = self._merit.along(alpha, point, 0.0, self._Jd)[0]
            taken = (
                alpha == line.longest and value < line.value + CLEAR_GAIN * alpha * line.slope - line.noise
            )
            if taken or value > line.value + line.noise:
                # The point is lost anyway, or taken anyway, so a parabola stands in for its slope.
                return value, 2 * (value - line.value) / alpha - line.slope
        objective_slope, Jd = point.slopes(self._d)
        value, slope = (
            self._merit.along(alpha, point, objective_slope, Jd) if rows else (point.f, objective_slope)
        )
        return (value, slope) if math.isfinite(value + slope) else REFUSED


def _room(iterate: Iterate, change: Array) -> float:
    """The longest step that keeps the variables and the linearised rows inside their bounds."""
    used = np.abs(change / np.where(change > 0, iterate.upper, iterate.lower))
    return max(1.0, 1 / float(np.fmax.reduce(used, initial=1 / MAX_STEP)))
