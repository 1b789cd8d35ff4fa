"""What the two direct solvers share: a factorisation that can be applied many times.

With t = M^-1 U d, the low-rank part of B becomes extra rows, and M is never inverted:

    [ b + barrier   J'          U' ] [ d     ]   [ -gradient ]
    [ J             -softness      ] [ sigma ] = [  target   ]
    [ U                         -M ] [ t     ]   [  0        ]

The barrier and the softness are diagonal, and zero in an ordinary pass.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import cast

import numpy as np

from ..._hessian.base import Compact
from ..._model import Evaluation, JacobianEvaluation
from ..._types import Array, Mask
from ..base import Step

MAX_REFINEMENTS = 4
REFINED = 1e-12  # residual, relative to the size of the terms, that needs no refinement
LEAST_REFINEMENT_GAIN = 0.25


class DirectSolver(ABC):
    rebuilds = 0

    def factoring(self) -> DirectSolver:
        return self

    def reset(self) -> None:  # noqa: B027 - an exact factor has no history
        pass

    def move_to(self, point: Evaluation, hessian: Compact) -> None:
        self.point, self.hessian = cast(JacobianEvaluation, point), hessian

    def reverse(self, y: Array) -> Array:
        return self.point.reverse(y)

    def solve(
        self,
        free: Mask,
        rows: Mask,
        gradient: Array,
        fixed_step: Array,
        target: Array,
        exact: bool,
        softness: float = 0.0,
    ) -> Step:
        self.factor(free, rows, self.hessian.b, np.full(len(rows), softness) if softness else None)
        return self.apply(gradient, fixed_step, target, MAX_REFINEMENTS)

    @abstractmethod
    def factor(self, free: Mask, rows: Mask, diagonal: Array, softness: Array | None) -> None:
        """`diagonal` is b + barrier."""

    @abstractmethod
    def apply(self, gradient: Array, fixed_step: Array, target: Array, refinements: int) -> Step:
        """Solve with the last factor. The step's `force` leaves the barrier out."""
