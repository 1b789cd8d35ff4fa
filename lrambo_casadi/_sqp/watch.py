"""Notices when steps are still being taken but lead nowhere."""

from __future__ import annotations

import math

from .._subproblem.iterate import Iterate
from .._types import Array
from .._vectors import largest
from .termination import FAR, Judge

PROGRESS = 0.7  # share of its record below which a residual has improved
SHORT_STEP = 0.25
CRAWL = 8  # short or elastic steps without less violation
BLOCKED = 3  # elastic steps in a row
IDLE = 40  # steps without a smaller residual or another objective value
OBJECTIVE_CHANGE = 1e-10

JAMMED = 1e-3  # length of a barrier step
RELIEF, FEASIBLE = 0.9, 1e-3  # its violation must fall to this share of its last peak, until it is this small
MOST_JAMMED = 15  # barrier steps in a row that are short, or bring no relief
PATIENCE = 100  # barrier steps without a smaller error

DIVERGENCE = 1e20
# Rounding can end a divergence before that. It counts as one if x has grown by FAR_X, x or -f by
# FAR, and the solve then stalls or goes on for this many iterations.
FAR_X = 1e6
FAR_ITERATIONS = 100


class Watch:
    def __init__(self) -> None:
        self._violation = self._distance = self._objective = math.inf
        self._crawled = self._idled = self._elastic = 0

    def note(self, iterate: Iterate, alpha: float, elastic: bool) -> None:
        self._elastic = self._elastic + 1 if elastic else 0
        if iterate.primal < PROGRESS * self._violation or (alpha >= 1 and not elastic):
            self._violation, self._crawled = iterate.primal, 0
        elif elastic or alpha < SHORT_STEP:
            self._crawled += 1
        f = iterate.point.f
        self._idled += 1
        if iterate.distance < PROGRESS * self._distance or abs(f - self._objective) > OBJECTIVE_CHANGE * abs(
            f
        ):
            self._distance, self._objective, self._idled = min(iterate.distance, self._distance), f, 0

    @property
    def blocked(self) -> bool:
        return self._elastic >= BLOCKED

    @property
    def crawling(self) -> bool:
        return self._crawled >= CRAWL

    @property
    def idle(self) -> bool:
        return self._idled >= IDLE


class BarrierWatch:
    def __init__(self, violation: float) -> None:
        self._violation, self._error = violation, math.inf
        self._jammed = self._idled = 0

    def note(self, violation: float, error: float, alpha: float) -> None:
        if violation < RELIEF * self._violation:
            self._violation, self._jammed = violation, 0
        self._violation = max(self._violation, violation)
        self._jammed = self._jammed + 1 if alpha < JAMMED or self._violation > FEASIBLE else 0
        self._idled += 1
        if error < PROGRESS * self._error:
            self._error, self._idled = error, 0

    @property
    def jammed(self) -> bool:
        return self._jammed >= MOST_JAMMED

    @property
    def idle(self) -> bool:
        return self._idled >= PATIENCE


class Divergence:
    """It measures x and f against their sizes at the first point."""

    def __init__(self, first: Iterate, largest_x: float) -> None:
        self._first, self._largest_x, self._f = first, largest_x, first.objective()
        self._f_size = max(1 / abs(first.bounds.scales.objective), abs(self._f))
        self.far = 0  # iterations in a row

    def shown_by(self, iterate: Iterate, judge: Judge) -> bool:
        fall, first = (self._f - iterate.objective()) / self._f_size, self._first
        scaled = iterate.bounds.scales.of_variables or first.bounds.scales.of_variables
        if scaled or iterate.size > min(FAR_X, self._largest_x):
            x = _movable(iterate)
            growth = largest(x * first.bounds.scales.variables) / (1 + first.size)
            self.far = self.far + 1 if growth > FAR_X and fall > 0 and max(growth, fall) > FAR else 0
            if self.far >= FAR_ITERATIONS or (largest(x) > self._largest_x and self._has_run_away(x)):
                return True
        else:
            self.far = 0
        return fall > DIVERGENCE and not judge.infeasible(iterate)

    def _has_run_away(self, x: Array) -> bool:
        """A start beyond the limit has not."""
        first_x = largest(_movable(self._first))
        return first_x <= self._largest_x or largest(x) > FAR_X * first_x


def _movable(iterate: Iterate) -> Array:
    """The unscaled x, without the fixed variables."""
    return iterate.point.x * iterate.bounds.inequality[: iterate.bounds.n] / iterate.bounds.scales.variables
