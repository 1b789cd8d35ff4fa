"""The pair (s, w) of a step, for the quasi-Newton update."""

from __future__ import annotations

from .._hessian.base import Hessian
from .._qp.passes import Direction
from .._types import Array
from .._vectors import largest

MULTIPLIER_FALL = 10.0


class Secant:
    """Passes each pair on as it was measured."""

    def __init__(self, hessian: Hessian) -> None:
        self._hessian = hessian

    def update(self, s: Array, gradient: Array, direction: Direction, alpha: float) -> None:
        """`gradient` is the Lagrangian's after the step s, under the direction's multipliers."""
        # The curvature of a variable that rests at its bound would only blur that of the others.
        moving = (direction.working_set[: len(s)] == 0) | (s != 0)
        w, Bs = (gradient - direction.gradient) * moving, alpha * direction.Bd * moving
        self._safeguard(direction.y[len(s) :])
        self._hessian.update(s, w, Bs)

    def _safeguard(self, multipliers: Array) -> None:
        return None


class SafeguardedSecant(Secant):
    _peak = 0.0  # the largest multiplier since the Hessian was reset

    def _safeguard(self, multipliers: Array) -> None:
        """Pairs formed under far larger multipliers would keep the steps short for many iterations."""
        size = max(1.0, largest(multipliers))
        self._peak = max(self._peak, size)
        if self._peak > MULTIPLIER_FALL * size:
            self._peak = size
            self._hessian.reset(self._hessian.compact.gamma)
