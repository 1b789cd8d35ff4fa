"""The stored mixed matrices J S and J D^-1 W, on the free variables and for all rows."""

from __future__ import annotations

import numpy as np

from ..._hessian.base import Compact
from ..._model import BLOCK_WIDTH, Evaluation
from ..._types import Array, Indices, Mask


class MixedMatrices:
    """Kept by columnwise recomputation: at each point, the new pairs and the stalest one are swept."""

    def __init__(self, m: int) -> None:
        self.JS = self.JW = np.zeros((0, m))  # one pair per row, as in Compact
        self._ages: Indices = np.zeros(0, dtype=np.intp)
        self._serial = 0

    def follow(self, point: Evaluation, hessian: Compact, free: Mask) -> None:
        """Line the store up with the pairs of a new Hessian at a new point."""
        l = len(hessian.S)
        new = min(l, hessian.serial - self._serial) if l else 0
        kept = min(l - new, len(self.JS))
        JS, JW = np.zeros((2, l, self.JS.shape[1]))
        ages = np.full(l, -1)
        old = slice(new, new + kept)
        JS[old], JW[old], ages[old] = self.JS[:kept], self.JW[:kept], self._ages[:kept] + 1
        self.JS, self.JW, self._ages, self._serial = JS, JW, ages, hessian.serial
        self._renew(point, hessian, free, (ages < 0).nonzero()[0])

    def _renew(self, point: Evaluation, hessian: Compact, free: Mask, missing: Indices) -> None:
        if len(missing) < len(self._ages):
            missing = np.append(missing, self._ages.argmax())
        self.recompute(point, hessian, free, missing)

    def renew_all(self, point: Evaluation, hessian: Compact, free: Mask) -> None:
        """In place of `follow`: sweep every pair."""
        l = len(hessian.S)
        self.JS, self.JW = np.zeros((2, l, self.JS.shape[1]))
        self._ages, self._serial = np.zeros(l, dtype=np.intp), hessian.serial
        self.recompute(point, hessian, free, np.arange(l))

    def image_of_U(self, hessian: Compact, rows: Indices) -> Array:
        """J B0^-1 U' on these rows, transposed."""
        return hessian.combine(self.JS[:, rows], self.JW[:, rows] / hessian.gamma)

    def stale(self) -> Indices:
        return self._ages.nonzero()[0]

    def renew_stalest(self, point: Evaluation, hessian: Compact, free: Mask) -> None:
        self._renew(point, hessian, free, np.zeros(0, dtype=np.intp))

    def age(self) -> None:
        """Mark every pair as stale."""
        self._ages += 1

    def recompute(self, point: Evaluation, hessian: Compact, free: Mask, pairs: Indices) -> None:
        weights = free * (hessian.gamma / hessian.b)
        for start in range(0, len(pairs), BLOCK_WIDTH // 2):
            some = pairs[start : start + BLOCK_WIDTH // 2]
            products = point.forward(np.concatenate((hessian.S[some] * free, hessian.W[some] * weights)))
            self.JS[some], self.JW[some], self._ages[some] = products[: len(some)], products[len(some) :], 0

    def change_columns(self, hessian: Compact, variables: Indices, columns: Array, signs: Array) -> None:
        """Free (sign 1) or fix (sign -1) variables, given their columns of J, one per row."""
        self.JS += (hessian.S[:, variables] * signs).dot(columns)
        self.JW += (hessian.W[:, variables] * (signs * hessian.gamma / hessian.b[variables])).dot(columns)
