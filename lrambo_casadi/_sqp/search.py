"""From a direction to the next point: the limits on the step, and the merit function along it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._model import Evaluation, Model
from .._subproblem.iterate import Bounds, Iterate
from .._subproblem.passes import Direction
from .._types import Array
from .._vectors import largest
from .merit import Merit
from .shaz import MAX_STEP, Line, LineSearch

VIOLATION_GROWTH = 10.0  # a trial point that multiplies the violation by more is refused
NOISE = 1e-11  # relative error of the merit function's value
ROW_SIZE = 1e-3  # least size of a row's terms, whose rounding errors remain when they cancel
SHORT_OF_BOUND = 0.9  # share of a step onto a bound at which the model is not finite
RETREAT = 0.3  # share of any other refused step
MAX_RETREATS = 40
REFUSED = math.nan, math.nan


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
        self.trials = 0

    def step(self, iterate: Iterate, direction: Direction, merit: Merit) -> tuple[float, Evaluation] | None:
        """The step length and the new point, or None if the merit function cannot be decreased."""
        n, point = self._bounds.n, iterate.point
        d, Jd, y = direction.change[:n], direction.change[n:], direction.y[n:]
        self._x, self._d, self._merit = point.x, d, merit
        self._trials: dict[float, tuple[Evaluation, tuple[float, float]]] = {}
        self._tolerated = VIOLATION_GROWTH * max(1.0, iterate.primal)
        value, slope, size = point.f, direction.objective_slope(), abs(point.f)
        if len(y):
            value, slope = merit.aim(iterate, direction, slope, Jd)
            size += np.abs(y).dot(np.abs(point.c) + ROW_SIZE)
        if not slope < 0:
            return None
        # A step beyond 1 would overshoot the linearised rows.
        constrained = iterate.primal > 0 or np.count_nonzero(direction.state[n:])
        longest = 1.0 if constrained else _room(iterate, direction.change)
        first = min(1.0, iterate.step_limit() / max(largest(d), 1.0))
        line = Line(self._phi, value, slope, first, longest, NOISE * size)
        self._retreat(line, bool(np.count_nonzero(direction.state[:n])))
        alpha = self._line_search(line)
        if alpha is None or not np.count_nonzero(self._trials[alpha][0].x != point.x):
            return None
        return alpha, self._trials[alpha][0]

    def _retreat(self, line: Line, onto_bounds: bool) -> None:
        """Shorten a refused first step for good: a search that crept back to the edge would gain nothing."""
        for _ in range(MAX_RETREATS):
            if self._phi(line.first) is not REFUSED:
                return
            singular_bound = onto_bounds and line.first == 1 and not self._trials[1.0][0].finite
            line.first = line.longest = line.first * (SHORT_OF_BOUND if singular_bound else RETREAT)

    def _phi(self, alpha: float) -> tuple[float, float]:
        if alpha not in self._trials:
            self._check_limits()
            self.trials += 1
            point = self._model.evaluate(self._bounds.clip_x(self._x + alpha * self._d), self._d)
            self._trials[alpha] = point, self._measure(alpha, point)
        return self._trials[alpha][1]

    def _measure(self, alpha: float, point: Evaluation) -> tuple[float, float]:
        if not point.finite:
            return REFUSED
        objective_slope, Jd = point.slopes(self._d)
        if not len(Jd):
            return point.f, objective_slope
        if largest(self._bounds.excess(point.c)) > self._tolerated:
            return REFUSED
        return self._merit.along(alpha, point, objective_slope, Jd)


def _room(iterate: Iterate, change: Array) -> float:
    """The longest step that keeps the variables and the linearised rows inside their bounds."""
    used = np.abs(change / np.where(change > 0, iterate.upper, iterate.lower))
    return max(1.0, 1 / float(np.fmax.reduce(used, initial=1 / MAX_STEP)))
