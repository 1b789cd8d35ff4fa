"""Notices when steps are still being taken but lead nowhere."""

from __future__ import annotations

import math

from .._iterate import Iterate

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
        if iterate.kkt_error < PROGRESS * self._distance or abs(f - self._objective) > OBJECTIVE_CHANGE * abs(
            f
        ):
            self._distance, self._objective, self._idled = min(iterate.kkt_error, self._distance), f, 0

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
