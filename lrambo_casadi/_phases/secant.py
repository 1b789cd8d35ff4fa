"""The pair (s, w) of a step, for the quasi-Newton update."""

from __future__ import annotations

from .._hessian.base import Hessian
from .._qp.passes import Direction
from .._types import Array
from .._vectors import largest

MULTIPLIER_FALL = 10.0
SHORT_STEP = 0.3
OBJECTIVE_SHARE = 0.5  # of d'B d that the objective must explain, for a step to count as tangential


class Secant:
    """Passes each pair on as it was measured."""

    def __init__(self, hessian: Hessian) -> None:
        self._hessian = hessian

    def update(self, s: Array, gradient: Array, direction: Direction, alpha: float) -> None:
        """`gradient` is the Lagrangian's after the step s, under the direction's multipliers."""
        # The curvature of a variable that rests at its bound would only blur that of the others.
        moving = (direction.working_set[: len(s)] == 0) | (s != 0)
        w, Bs = (gradient - direction.gradient) * moving, alpha * direction.Bd * moving
        self._hessian.update(s, self._safeguarded(s, w, Bs, direction, alpha), Bs)

    def _safeguarded(self, s: Array, w: Array, Bs: Array, direction: Direction, alpha: float) -> Array:
        return w


class SafeguardedSecant(Secant):
    _peak = 0.0  # the largest multiplier since the Hessian was reset

    def _safeguarded(self, s: Array, w: Array, Bs: Array, direction: Direction, alpha: float) -> Array:
        if len(direction.y) == len(s):
            return w
        self._forget_inflated_pairs(direction.y[len(s) :])
        return _stiffened(s, w, Bs, direction, alpha) if alpha < SHORT_STEP else w

    def _forget_inflated_pairs(self, multipliers: Array) -> None:
        """Pairs formed under far larger multipliers would keep the steps short for many iterations."""
        size = max(1.0, largest(multipliers))
        self._peak = max(self._peak, size)
        if self._peak > MULTIPLIER_FALL * size:
            self._peak = size
            self._hessian.reset(self._hessian.compact.gamma)


def _stiffened(s: Array, w: Array, Bs: Array, direction: Direction, alpha: float) -> Array:
    """Curved rows can cut a tangential step short where the Lagrangian is flat. Raise the curvature until the
    next such step is nearly as short by itself, so that its move towards feasibility is taken in full."""
    sBs = s.dot(Bs)
    missing = SHORT_STEP / alpha * sBs - s.dot(w)
    tangential = -(alpha**2) * direction.objective_slope() > OBJECTIVE_SHARE * sBs > 0
    return w + missing / sBs * Bs if tangential and missing > 0 else w
