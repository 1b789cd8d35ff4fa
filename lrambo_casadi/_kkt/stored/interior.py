"""The stored approximation as an interior iteration sees it, with a barrier on the Hessian's diagonal."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from ..._hessian.base import Compact
from ..._types import Array, Mask
from ..base import REFINED, Step
from .approximation import Approximation


class Interior:
    """Rows that are not stored count as zero. J d stands for A d - `stabilisation` * sigma."""

    def __init__(self, stored: Approximation, hessian: Compact, stabilisation: Array | None) -> None:
        self._stored, self.hessian = copy(stored), hessian
        self._stabilisation = np.zeros(len(stored.holds)) if stabilisation is None else stabilisation

    def factor(
        self, free: Mask, rows: Mask, diagonal: Array, delta: Array | None, precision: float = REFINED
    ) -> None:
        self._delta = self._stabilisation + (0.0 if delta is None else delta)
        self._barrier, self._others = diagonal - self.hessian.b, rows & ~self._stored.holds
        self._stored.use(replace(self.hessian, b=diagonal))
        self._factor = self._stored.factor(free, rows, self._delta)

    def apply(
        self,
        gradient: Array,
        fixed_step: Array,
        target: Array,
        refinements: int,
        row_tolerance: Array | None = None,
    ) -> Step:
        step = self._stored.apply(self._factor, gradient, fixed_step, target)
        step.sigma[self._others] = -target[self._others] / self._delta[self._others]
        step.Jd -= self._stabilisation * step.sigma
        step.dual_residual -= self._barrier * step.d
        return step
