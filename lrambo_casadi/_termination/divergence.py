"""When the iterates count as running away."""

from __future__ import annotations

from collections.abc import Callable

from .._iterate import Iterate
from .._types import Array
from .._vectors import largest

DIVERGENCE = 1e20
# Rounding can end a divergence before that. It counts as one if x has grown by FAR_X, x or -f by
# FAR, and the solve then stalls or goes on for this many iterations.
FAR, FAR_X = 1e12, 1e6
FAR_ITERATIONS = 100


class Divergence:
    """It measures x and f against their sizes at the first point."""

    def __init__(self, first: Iterate, largest_x: float) -> None:
        self._first, self._largest_x, self._f = first, largest_x, first.objective()
        self._f_size = max(1 / abs(first.bounds.scales.objective), abs(self._f))
        self.far = 0  # iterations in a row

    def shown_by(self, iterate: Iterate, infeasible: Callable[[Iterate], bool]) -> bool:
        fall, first = (self._f - iterate.objective()) / self._f_size, self._first
        scaled = iterate.bounds.scales.of_variables or first.bounds.scales.of_variables
        if scaled or iterate.size > min(FAR_X, self._largest_x):
            x, grown = _movable(iterate), growth(first, iterate)
            self.far = self.far + 1 if grown > FAR_X and fall > 0 and max(grown, fall) > FAR else 0
            if self.far >= FAR_ITERATIONS or (largest(x) > self._largest_x and self._has_run_away(x)):
                return True
        else:
            self.far = 0
        return fall > DIVERGENCE and not infeasible(iterate)

    def _has_run_away(self, x: Array) -> bool:
        """A start beyond the limit has not."""
        first_x = largest(_movable(self._first))
        return first_x <= self._largest_x or largest(x) > FAR_X * first_x


def growth(first: Iterate, iterate: Iterate) -> float:
    """Of x since the first iterate, under the scales of that one."""
    return largest(first.bounds.offsets(_movable(iterate) * first.bounds.scales.variables)) / (1 + first.size)


def _movable(iterate: Iterate) -> Array:
    """The unscaled x, without the fixed variables."""
    return iterate.point.x * iterate.bounds.inequality[: iterate.bounds.n] / iterate.bounds.scales.variables
