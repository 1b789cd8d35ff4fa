"""The primal-dual merit function: the augmented Lagrangian plus mu |g|^2 / 2.

g is the gradient of the Lagrangian under the new multipliers, on the variables that the step leaves free.
The slope of the extra term is mu g'H d, so each trial point costs a Hessian-vector product.
"""

from __future__ import annotations

import math

from ..._globalization.merit import AugmentedLagrangian
from ..._iterate import Bounds, Iterate
from ..._model import Curvature, Evaluation
from ..._qp.passes import Direction
from ..._types import Array

DUAL_SHARE = 0.1  # mu |g|^2 at the start of the line, as a share of d'B d
LOST_SLOPE = 0.5  # the most that the extra term may take from the slope of the augmented Lagrangian


class PrimalDual:
    def __init__(self, bounds: Bounds, curvature: Curvature) -> None:
        self._n, self._curvature = bounds.n, curvature
        self._primal = AugmentedLagrangian(bounds)

    def aim(
        self, iterate: Iterate, direction: Direction, objective_slope: float, Jd: Array
    ) -> tuple[float, float]:
        n = self._n
        self._d, self._y, self._free = direction.change[:n], direction.y[n:], direction.working_set[:n] == 0
        value, slope = self._primal.aim(iterate, direction, objective_slope, Jd)
        dual, dual_slope = self._dual(iterate.point)
        self._mu = 0.0
        # Second derivatives need not exist where first ones do, as for x^1.5 at 0.
        if not (dual > 0 and slope < 0 and math.isfinite(dual + dual_slope)):
            return value, slope
        Bd = direction.Bd
        self._mu = DUAL_SHARE * max(self._d.dot(Bd), 0.0) / max(2 * dual, Bd.dot(Bd))
        if dual_slope > 0:
            self._mu = min(self._mu, -LOST_SLOPE * slope / dual_slope)
        return value + self._mu * dual, slope + self._mu * dual_slope

    def along(
        self, alpha: float, point: Evaluation, objective_slope: float, Jd: Array
    ) -> tuple[float, float]:
        value, slope = self._primal.along(alpha, point, objective_slope, Jd)
        if not self._mu:
            return value, slope
        dual, dual_slope = self._dual(point)
        return value + self._mu * dual, slope + self._mu * dual_slope

    def _dual(self, point: Evaluation) -> tuple[float, float]:
        """|g|^2 / 2 and its slope."""
        gradient, product = self._curvature(point.x, self._y, self._d)
        g = gradient[self._free]
        return 0.5 * g.dot(g), g.dot(product[self._free])
