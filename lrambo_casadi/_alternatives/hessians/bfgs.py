"""Dense BFGS, (14) of the thesis, with Powell's damping."""

from __future__ import annotations

from ..._hessian.limited import damped
from ..._types import Array
from ..._vectors import length
from .full import FullHessian


class DenseBFGS(FullHessian):
    def _measured_gamma(self, s: Array, w: Array) -> float:
        return length(w)

    def _terms(self, s: Array, w: Array, Bs: Array) -> list[tuple[float, Array]]:
        w = damped(s, w, Bs)
        return [(-1 / s.dot(Bs), Bs), (1 / s.dot(w), w)]
