"""Take the regularisation out of a factor where plain refinement is too slow, by conjugate residuals.

On a fine mesh it spoils only a few smooth modes of the rows. Each costs one solve, and is then known for
every later right-hand side. A pivoting factor would cost some twenty.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._types import Array
from ..._vectors import length
from ..base import Step
from .system import Factor, System

MOST_MODES = 12
LEAST_COSINE = 0.5  # between a new mode and the residual; with less, the modes are too many


class Refined:
    """A factor as it stands. `is_inexact` tells whether a step is too far from its target."""

    pivots = False

    def __init__(self, factor: Factor, system: System, is_inexact: Callable[[Step, Array], bool]) -> None:
        self._factor, self._system, self._is_inexact = factor, system, is_inexact
        self._modes: list[tuple[Array, Step]] = []  # orthogonal changes of the rows, and their steps

    def apply(self, gradient: Array, fixed_step: Array, target: Array, refinements: int) -> Step:
        return self.refine(self._factor.apply(gradient, fixed_step, target, min(refinements, 1)), target)

    def refine(self, step: Step, target: Array) -> Step:
        system, zero = self._system, np.zeros(len(step.d))
        step, residual = self._projected(step, target - system.met_by(step))
        while len(self._modes) < MOST_MODES and self._is_inexact(step, target):
            mode = self._factor.apply(zero, zero, residual, 0)
            mode, rest = self._projected(mode, -system.met_by(mode))
            if not abs(rest.dot(residual)) > LEAST_COSINE * length(rest) * length(residual):
                break
            self._modes.append((-rest, mode))
            step, residual = self._projected(step, residual, -1)
        return step

    def _projected(self, step: Step, residual: Array, first: int = 0) -> tuple[Step, Array]:
        """The step plus the modes that shorten its residual most, and the residual that is left."""
        for change, mode in self._modes[first:]:
            share = float(change.dot(residual) / change.dot(change))
            step, residual = _sum(step, mode, share), residual - share * change
        return step, residual


def _sum(step: Step, other: Step, share: float) -> Step:
    return Step(
        step.d + share * other.d,
        step.sigma + share * other.sigma,
        step.Jd + share * other.Jd,
        step.gradient + share * other.gradient,
        step.dual_residual + share * other.dual_residual,
    )
