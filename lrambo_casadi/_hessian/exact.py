"""The exact Hessian of the Lagrangian as a model."""

from __future__ import annotations

import numpy as np

from .._model import Evaluation, SecondDerivatives
from .._types import Array
from .._vectors import is_finite, total_size
from .base import Compact
from .matrix import ShiftedMatrix

LEAST_CURVATURE = 1e-2  # share of the first gamma that stands for the curvature of a flat Lagrangian
OUTLIER = 1e3  # times the median, above which an entry counts no further


class ExactHessian:
    def __init__(self, derivatives: SecondDerivatives) -> None:
        self._derivatives = derivatives
        self.matrix = ShiftedMatrix(derivatives.pattern)
        self._compact = Compact.identity(0.0, derivatives.pattern.n, 0)
        self._compact.exact = self.matrix

    @property
    def gamma(self) -> float:
        return self._compact.gamma

    def reset(self, gamma: float) -> None:
        self._compact.gamma = gamma
        self._least = min(
            LEAST_CURVATURE * gamma, 1.0
        )  # elastic multipliers can inflate gamma by many orders
        self.matrix.reset()

    def zero(self) -> Compact:
        """For a system whose own diagonal is the identity."""
        pattern = self.matrix.pattern
        self.matrix.take(np.zeros(pattern.n), np.zeros(len(pattern.rows)), 1.0)
        self._compact.gamma = 1.0
        return self._compact

    def at(self, point: Evaluation, multipliers: Array, objective: float = 1.0) -> Compact | None:
        """None where the second derivatives are not finite."""
        diagonal, entries = self._derivatives(point.x, multipliers, objective)
        if not (is_finite(diagonal) and is_finite(entries)):
            return None
        typical = max(_typical(diagonal, entries), self._least)
        self.matrix.take(diagonal, entries, typical)
        self._compact.gamma = typical
        return self._compact


def _typical(diagonal: Array, entries: Array) -> float:
    """The mean curvature per variable. Beside a pole, one entry can outweigh all others by many orders."""
    sizes = np.abs(np.concatenate((diagonal, entries)))
    filled = int(np.count_nonzero(sizes))
    if not filled:
        return 0.0
    middle = len(sizes) - filled + filled // 2
    sizes.partition(middle)
    return total_size(np.minimum(sizes, OUTLIER * sizes.item(middle))) / len(diagonal)
