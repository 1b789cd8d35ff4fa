"""The KKT system of some rows of A, from R'R = A Theta A' + delta: eliminate sigma, and then t = M^-1 U d."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from ..._hessian.base import Compact
from ..._types import Array, Indices, Mask
from ..._vectors import largest
from ..base import MAX_REFINEMENTS, REFINED
from ..triangular import solve_lower, solve_upper


class Factor:
    """C stacks U and A, `chosen` are the working rows of C, and `border` is U Theta C'."""

    def __init__(
        self, R: Array, C: Array, border: Array, hessian: Compact, free: Mask, chosen: Indices, delta: Array
    ) -> None:
        self._R, self._C, self._M, self._theta = R, C, hessian.M, free / hessian.b
        self.chosen, self._delta, l = chosen, delta, len(border)
        self._V = V = solve_lower(R, border.take(chosen, 1)) if l and len(R) else np.zeros((l, len(R)))
        self._core = dgetrf(hessian.M + border[:, :l] - V.dot(V.T))[:2] if l else ()

    def solve(self, gradient: Array, fixed_step: Array, target: Array) -> tuple[Array, Array, Array]:
        """Returns d, (t, sigma) and C d."""
        R, C, V, chosen, l = self._R, self._C, self._V, self.chosen, len(self._V)
        d, y = fixed_step - self._theta * gradient, np.zeros(len(C))
        Cd = C.dot(d)
        residual = Cd[chosen] - target
        for _ in range(MAX_REFINEMENTS):
            change, z = np.zeros(len(C)), solve_lower(R, residual) if len(R) else residual
            if l:
                change[:l] = dgetrs(*self._core, Cd[:l] - self._M.dot(y[:l]) - V.dot(z))[0]
            if len(R):
                change[chosen] = solve_upper(R, z - change[:l].dot(V))
            y, d = y + change, d - self._theta * change.dot(C)
            Cd = C.dot(d)
            residual = Cd[chosen] - target - self._delta * y[chosen]
            if not largest(residual) > REFINED * largest(Cd[l:]):
                break
        return d, y, Cd
