"""From a direction to the next point: the limits on the step, and the merit function along it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._iterate import Bounds, Iterate
from .._model import Evaluation, Model
from .._qp.passes import Direction
from .._types import Array
from .._vectors import is_finite, largest, length
from .merit import Merit
from .shaz import MAX_STEP, Line, LineSearch

VIOLATION_GROWTH = 10.0  # a trial point that multiplies the violation by more is refused
NOISE = 1e-11  # relative error of the merit function's value
ROW_SIZE = 1e-3  # least size of a row's terms, whose rounding errors remain when they cancel
SHORT_OF_BOUND = 0.9  # share of a step onto a bound beside a pole
POLE = 1e4  # factor by which a row or a column of J changes at one
NEAR_BOUND = 1e-6  # a variable this close to its bound may land on it in any case
RETREAT = 0.3  # share of any other refused step
MAX_RETREATS = 40
LONGEST_BEND = 1.0  # of a second-order correction, relative to the step
BENT_GAIN = 0.1  # share of the slope that it must achieve
CLEAR_GAIN = 0.4  # share of the slope with which the longest step needs no second look
REFUSED = math.nan, math.nan

Corrector = Callable[[Array], Array]  # from a change of the rows to the step that makes it


class Search:
    def __init__(
        self, model: Model, bounds: Bounds, line_search: LineSearch, check_limits: Callable[[], None]
    ) -> None:
        self._model, self._bounds, self._line_search, self._check_limits = (
            model,
            bounds,
            line_search,
            check_limits,
        )
        self.trials, self.met_pole = 0, False

    def step(
        self, iterate: Iterate, direction: Direction, merit: Merit, correct: Corrector | None
    ) -> tuple[float, Evaluation] | None:
        """The step length and the new point, or None if the merit function cannot be decreased."""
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
        constrained = iterate.primal > 0 or np.count_nonzero(direction.working_set[n:])
        longest = 1.0 if constrained else _room(iterate, direction.change)
        longest = min(longest, iterate.step_limit() / (largest(d) or 1.0))
        self._line = line = Line(self._phi, value, slope, min(1.0, longest), longest, NOISE * size)
        self._retreat(iterate, largest(d * direction.working_set[:n]) > NEAR_BOUND)
        if (
            correct
            and 1.0 in self._trials
            and not self.met_pole
            and (bent := self._corrected(iterate, correct))
        ):
            return 1.0, bent
        alpha = self._line_search(line)
        if alpha is None or not np.count_nonzero(self._trials[alpha][0].x != point.x):
            return None
        return alpha, self._trials[alpha][0]

    def _corrected(self, iterate: Iterate, correct: Corrector) -> Evaluation | None:
        """The full step, bent back onto the working rows, if their curvature alone spoilt it."""
        line, (trial, (value, _)) = self._line, self._trials[1.0]
        if not trial.finite or value <= line.value + line.noise:
            return None
        bend = correct(iterate.point.c + self._Jd - trial.c)
        if not length(bend) <= LONGEST_BEND * length(self._d):
            return None
        self._check_limits()
        self.trials += 1
        point = self._model.evaluate(self._bounds.clip_x(trial.x + bend))
        if not (point.finite and largest(self._bounds.violations(point.c)) <= self._tolerated):
            return None
        value = self._merit.along(1.0, point, 0.0, self._Jd)[0]
        return point if value <= line.value + BENT_GAIN * line.slope and point.differentiable() else None

    def _retreat(self, iterate: Iterate, onto_bounds: bool) -> None:
        """Shorten a refused first step for good: a search that crept back to the edge would gain nothing."""
        line = self._line
        if onto_bounds and line.first == 1 and self._lands_badly(iterate):
            self.met_pole, line.first, line.longest = True, SHORT_OF_BOUND, SHORT_OF_BOUND
        for _ in range(MAX_RETREATS):
            if self._phi(line.first) is not REFUSED:
                return
            line.first = line.longest = line.first * RETREAT

    def _lands_badly(self, iterate: Iterate) -> bool:
        """Whether the model blows up on the bounds of the full step, or loses a row or a variable."""
        value = self._phi(1.0)[0]
        before, after = iterate.point, self._trials[1.0][0]
        if not after.finite:
            return True
        if value > self._line.value or after.cheap_slopes:
            return False
        if not after.differentiable():
            return True
        inside = (after.x > self._bounds.x_lower) & (after.x < self._bounds.x_upper)
        active = np.ones(len(after.c))
        rows, columns = (
            after.row_sizes() / before.row_sizes(),
            after.column_sizes(active) / before.column_sizes(active),
        )
        return bool(
            np.count_nonzero((rows > POLE) & (rows < np.inf))
            or np.count_nonzero((columns < 1 / POLE) & inside)
        )

    def _phi(self, alpha: float) -> tuple[float, float]:
        if alpha not in self._trials:
            self._check_limits()
            self.trials += 1
            point = self._model.evaluate(self._bounds.clip_x(self._x + alpha * self._d), self._d)
            self._trials[alpha] = point, self._measure(alpha, point)
        return self._trials[alpha][1]

    def _measure(self, alpha: float, point: Evaluation) -> tuple[float, float]:
        line, rows = self._line, len(self._Jd)
        if not point.finite or (rows and largest(self._bounds.violations(point.c)) > self._tolerated):
            return REFUSED
        if not point.cheap_slopes:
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
