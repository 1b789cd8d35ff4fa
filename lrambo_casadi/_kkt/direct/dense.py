"""The direct step for a quasi-Newton model and a small or dense Jacobian, through LAPACK.

Eliminating d leaves (C Theta C' + diag(delta, M)) (sigma, t) = C d0 - (target, 0), where C stacks the
working rows and U, and Theta inverts the diagonal on the free variables. Its leading block is L L'.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from ..._types import Array
from ..._vectors import TINY, largest
from ..base import REFINED, REGULARISATION, ZERO_ROW, Step, fixed_share
from .system import LEAST_REFINEMENT_GAIN, System


class NormalEquations:
    pivots = True

    def factor(self, system: System) -> bool:
        self.point, self.hessian = system.point, system.hessian
        hessian, diagonal, delta = system.hessian, system.diagonal, system.delta
        self._theta = theta = system.free / diagonal
        self._rows = working = system.rows.nonzero()[0]
        k = len(working)
        A = self.point.matrix.take(working, 0) if k else None
        self._C = C = hessian.U if A is None else np.concatenate((A, hessian.U))
        size = len(C)
        if not size:
            return True
        K = (C * theta).dot(C.T)
        self._corner = corner = np.zeros((size, size))
        corner[k:, k:] = hessian.M
        if delta is not None:
            corner.ravel()[: k * size : size + 1] = delta[working]
        K += corner
        if A is not None:
            squares = A * A
            lengths = squares.dot(theta) + fixed_share(squares).dot(1 / diagonal) + ZERO_ROW / hessian.gamma
            K.ravel()[: k * size : size + 1] += REGULARISATION * lengths
        # Equilibration lets the pivot search compare like with like.
        self._scale = scale = (np.abs(K.diagonal()) + np.abs(corner.diagonal()) + TINY) ** -0.5
        K *= scale
        K *= scale[:, None]
        self._factor, self._pivots, _ = dgetrf(K.T, True)
        return True

    def apply(self, gradient: Array, fixed_step: Array, target: Array, refinements: int) -> Step:
        C, theta, working = self._C, self._theta, self._rows
        k = len(working)
        d = fixed_step - theta * gradient
        sigma = np.zeros(len(target))
        if not len(C):
            return Step(d, sigma, self.point.forward(d), gradient, gradient + self.hessian.b * d)
        scale = self._scale
        wanted = np.zeros(len(C))
        wanted[:k] = target[working]
        residual = (C.dot(d) - wanted) * scale
        y = dgetrs(self._factor, self._pivots, residual)[0] * scale
        d -= theta * y.dot(C)
        size = largest(residual)
        enough = REFINED * largest(d / np.sqrt(theta + TINY) * (theta > 0))
        for _ in range(refinements):
            residual = (C.dot(d) - wanted - self._corner.dot(y)) * scale
            previous, size = size, largest(residual)
            if not enough < size < LEAST_REFINEMENT_GAIN * previous:
                break
            correction = dgetrs(self._factor, self._pivots, residual)[0] * scale
            y += correction
            d -= theta * correction.dot(C)
        if k:
            sigma[working] = y[:k]
            gradient = gradient + y[:k].dot(C[:k])
        return Step(
            d, sigma, self.point.forward(d), gradient, gradient + self.hessian.b * d + y[k:].dot(C[k:])
        )
