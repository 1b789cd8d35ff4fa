"""One KKT matrix, and what each way to factor it offers.

With t = M^-1 U d, the low-rank part of B becomes extra rows, and M is never inverted:

    [ b + barrier + H   J'          U' ] [ d     ]   [ -gradient ]
    [ J                 -delta      ] [ sigma ] = [  target   ]
    [ U                             -M ] [ t     ]   [  0        ]

The barrier and the delta are diagonal, and zero in an ordinary pass. B has either H or U.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ..._hessian.base import Compact
from ..._model import JacobianEvaluation
from ..._types import Array, Mask
from ..base import Step

LEAST_REFINEMENT_GAIN = 0.25


@dataclass(slots=True)
class System:
    point: JacobianEvaluation
    hessian: Compact
    free: Mask
    rows: Mask
    diagonal: Array  # b + barrier
    delta: Array | None
    precision: float

    def met_by(self, step: Step) -> Array:
        """The target that it meets."""
        met = step.Jd * self.rows
        return met if self.delta is None else met - self.delta * step.sigma


class Factor(Protocol):
    pivots: bool  # whether it is stable for any matrix

    def apply(self, gradient: Array, fixed_step: Array, target: Array, refinements: int) -> Step: ...


class Factorisation(Factor, Protocol):
    def factor(self, system: System) -> bool:
        """Returns whether B is positive definite on the steps that leave the rows unchanged."""
