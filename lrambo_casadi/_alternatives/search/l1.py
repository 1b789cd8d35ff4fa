"""The L1 merit function, with a weight that follows the multipliers."""

from __future__ import annotations

from ..._globalization.merit import ExactPenalty
from ..._iterate import Bounds, Iterate
from ..._qp.passes import Direction
from ..._types import Array
from ..._vectors import largest

MULTIPLIER_MARGIN = 1.5  # the function is exact for any weight above the largest multiplier
CURVATURE_SHARE = 0.5  # of d'B d, which the slope must reach


class L1Merit(ExactPenalty):
    """Powell's rule: the weight rises at once to what the step needs, and otherwise falls half-way to it."""

    def __init__(self, bounds: Bounds) -> None:
        super().__init__(bounds, 0.0)

    def aim(
        self, iterate: Iterate, direction: Direction, objective_slope: float, Jd: Array
    ) -> tuple[float, float]:
        bounds, c = self._bounds, iterate.point.c
        need = MULTIPLIER_MARGIN * largest(direction.y[bounds.n :])
        gain = bounds.total_violation(c) - bounds.total_violation(c + Jd)
        if gain > 0:
            curvature = direction.change[: bounds.n].dot(direction.Bd)
            need = max(need, (objective_slope + CURVATURE_SHARE * curvature) / gain)
        self.weight = max(need, (self.weight + need) / 2)
        return super().aim(iterate, direction, objective_slope, Jd)
