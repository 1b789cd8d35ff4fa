"""Mixed matrices kept by secant updates, (30) and (31) of the thesis."""

from __future__ import annotations

import numpy as np

from ..._hessian.base import Compact
from ..._kkt.seminormal.mixed import MixedMatrices
from ..._model import Evaluation
from ..._types import Indices, Mask


class SecantMixedMatrices(MixedMatrices):
    """Adjoint Broyden along the stalest pair s_j: with r = (stored J s_j) - J s_j, every stored J s_i loses
    its error along r, and J s_j its whole error. Likewise for w_j. That takes two more reverse sweeps than
    recomputing the pair, and improves the other pairs too."""

    def _renew(self, point: Evaluation, hessian: Compact, free: Mask, missing: Indices) -> None:
        self.recompute(point, hessian, free, missing)
        if len(missing) == len(self._ages):
            return
        j = self._ages.argmax()
        S, W = hessian.S * free, hessian.W * (free * (hessian.gamma / hessian.b))
        errors = np.array((self.JS[j], self.JW[j])) - point.forward(np.array((S[j], W[j])))
        for stored, pairs, r, pulled in zip(
            (self.JS, self.JW), (S, W), errors, point.reverse(errors), strict=True
        ):
            if (square := r.dot(r)) > 0:
                stored -= np.outer((stored.dot(r) - pairs.dot(pulled)) / square, r)
        self._ages[j] = 0
