"""`kkt=auto` for a simulator: the semi-normal step, until it has cost as much as the working rows.

The change comes between two passes, so the point, the multipliers and the Hessian model all stay.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._hessian.base import Compact
from ..._model import Evaluation
from ..._types import Array, Mask
from ..base import Approximating, KKTSolver, Step
from .solver import StoredSolver

LEAST_COST = 64  # sweeps; the first working sets say little about the last


class ChosenSolver(KKTSolver):
    """`sweeps` counts those of the model."""

    def __init__(self, seminormal: KKTSolver, stored: StoredSolver, sweeps: Callable[[], int]) -> None:
        self._seminormal, self._stored, self._sweeps = seminormal, stored, sweeps
        self.announce: Callable[[str], None] = lambda text: None
        self.begin()

    def begin(self) -> None:
        """Start a solve."""
        self.is_stored, self._spent, self._most_rows = False, 0, 0

    @property
    def _solver(self) -> KKTSolver:
        return self._stored if self.is_stored else self._seminormal

    @property
    def rebuilds(self) -> int:  # type: ignore[override]
        return self._seminormal.rebuilds + self._stored.rebuilds

    def factoring(self) -> None:
        return None

    def approximating(self) -> Approximating | None:
        return self._solver.approximating()

    def row_squares(self) -> Array | None:
        return self._solver.row_squares()

    def reset(self) -> None:
        self._seminormal.reset()
        self._stored.reset()

    def move_to(self, point: Evaluation, hessian: Compact) -> None:
        self._place = point, hessian
        self._solver.move_to(point, hessian)

    def reverse(self, y: Array) -> Array:
        return self._solver.reverse(y)

    def solve(
        self,
        free: Mask,
        rows: Mask,
        gradient: Array,
        fixed_step: Array,
        target: Array,
        exact: bool,
        delta: Array | float = 0.0,
    ) -> Step:
        before = self._sweeps()
        step = self._solver.solve(free, rows, gradient, fixed_step, target, exact, delta)
        self._spent += self._sweeps() - before
        self._most_rows = max(self._most_rows, int(np.count_nonzero(rows)))
        if not self.is_stored and self._spent > max(LEAST_COST, self._most_rows):
            self.is_stored = True
            self.reset()
            self._stored.move_to(*self._place)
            self.announce("Sweeps have cost more than the working rows would; going on with kkt=stored.")
        return step
