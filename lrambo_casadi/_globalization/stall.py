"""Notices when steps are still being taken but lead nowhere."""

from __future__ import annotations

import math

PROGRESS = 0.7  # share of its record below which an error has improved


class StallMonitor:
    """A method has stalled after `patience` steps in which its error has not fallen to this share of its
    record, nor its value moved by the relative `change`."""

    def __init__(self, patience: int, share: float = PROGRESS, change: float = math.inf) -> None:
        self._patience, self._share, self._change = patience, share, change
        self._error, self._value, self._idle = math.inf, 0.0, 0

    def note(self, error: float, value: float = 0.0) -> None:
        self._idle += 1
        if error < self._share * self._error or abs(value - self._value) > self._change * abs(value):
            self._error, self._value, self._idle = min(error, self._error), value, 0

    def restart(self, error: float) -> None:
        self._error, self._idle = error, 0

    @property
    def stalled(self) -> bool:
        return self._idle >= self._patience
