"""The form in which every Hessian model reaches the KKT solvers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._model import Evaluation
from .._types import Array
from .matrix import ShiftedMatrix


@dataclass(slots=True)
class Compact:
    """B = diag(b) + U' M^-1 U, positive definite, with b = gamma * D and one low-rank direction per row of U.

    S and W hold the pairs behind U, one per row and newest first; `serial` counts the pairs ever stored.
    U is W - b S for L-SR1, and b S above W for L-BFGS. With an `exact` matrix, B is that alone, and
    gamma is its typical curvature.
    """

    gamma: float
    b: Array
    U: Array
    M: Array
    S: Array
    W: Array
    serial: int
    exact: ShiftedMatrix | None = None

    @staticmethod
    def identity(gamma: float, n: int, serial: int) -> Compact:
        none = np.zeros((0, n))
        return Compact(gamma, np.zeros(n) + gamma, none, np.zeros((0, 0)), none, none, serial)

    def combine(self, bS: Array, W: Array) -> Array:
        """The image of U under a linear map, from the images of b S and W."""
        return W - bS if len(self.U) == len(self.W) else np.concatenate((bS, W))


class Hessian(Protocol):
    compact: Compact

    def at(self, point: Evaluation, multipliers: Array) -> Compact:
        """B for the step from this point."""
        return self.compact

    def exact_at(self, point: Evaluation, multipliers: Array, objective: float = 1.0) -> Compact | None:
        """The exact Hessian with this weight on f, if it is in use. This counts as no step."""
        return None

    def diagonal(self) -> Compact:
        """After a reset: B = diag(b), in the pattern that the next step will factor."""
        return self.compact

    def expect_many_steps(self) -> None:
        """A hint that a costlier model would have time to pay."""
        return None

    def reset(self, gamma: float) -> None:
        """Forget everything: B = gamma I."""

    def update(self, s: Array, w: Array, Bs: Array) -> None:
        """Take in the step s, the change w of the Lagrangian's gradient along it, and the present B s."""
