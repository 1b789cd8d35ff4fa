"""Limits on time and on storage."""

from __future__ import annotations

import math
import time

from ._status import Status

GIBIBYTE = 2**30
MAX_DENSE_BYTES = 8 * GIBIBYTE
BYTES_PER_NUMBER = 8


class TooLarge(ValueError):
    """A refusal for lack of memory."""


def require_dense_storage(numbers: int, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, arrays that hold too many numbers."""
    size = numbers * BYTES_PER_NUMBER
    if size > MAX_DENSE_BYTES:
        raise TooLarge(
            f"lrambo: {what} would need {size / GIBIBYTE:,.1f} GiB of dense storage, and the memory limit is "
            f"{MAX_DENSE_BYTES // GIBIBYTE} GiB. Use {remedy}."
        )


class LimitReached(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class Clock:
    """The time limits of one solve."""

    def __init__(self, max_wall_time: float, max_cpu_time: float) -> None:
        self._max_wall_time, self._max_cpu_time = max_wall_time, max_cpu_time
        self.start()

    def start(self, wall: float = 0.0, processor: float = 0.0) -> None:
        """With so many seconds spent already."""
        self._wall, self._processor = time.perf_counter() - wall, time.process_time() - processor

    def wall(self) -> float:
        return time.perf_counter() - self._wall

    def processor(self) -> float:
        return time.process_time() - self._processor

    def left(self) -> float:
        return min(self._max_wall_time - self.wall(), self._max_cpu_time - self.processor())

    def check(self) -> None:
        """Raises LimitReached once the time is up."""
        if self.wall() > self._max_wall_time:
            raise LimitReached(Status.WALL_TIME_LIMIT)
        if self._max_cpu_time < math.inf and self.processor() > self._max_cpu_time:
            raise LimitReached(Status.CPU_TIME_LIMIT)
