"""Algorithm 2 as published: A holds just the working rows, and QR factors follow each change of it.

A takes one secant update at each new point. The Hessian's seed must be gamma I.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg.blas import dtrsv

from ..._hessian.base import Compact
from ..._kkt.base import Step
from ..._kkt.stored.inner_loop import EXACT_PRODUCT, InnerLoop, Misfit
from ..._model import Evaluation
from ..._types import Array, Mask
from ..._vectors import is_finite, largest, length
from .jacobian_updates import Change, JacobianUpdate, controlled_share
from .projected import Method, System, unconstrained
from .stored import StoredJacobian

SPARE_PASSES = 3  # beyond one per row, for updates that the determinant control has damped


class TotalQuasiNewtonSolver(InnerLoop):
    stored: StoredJacobian
    _sigma: Array  # of the last step, on all rows

    def __init__(
        self,
        stored: StoredJacobian,
        method: Method,
        update: JacobianUpdate,
        check_limits: Callable[[], None],
    ) -> None:
        super().__init__(check_limits)
        self.stored, self._method, self._secant = stored, method, update

    def reset(self) -> None:
        self.stored.clear()

    def move_to(self, point: Evaluation, hessian: Compact) -> None:
        previous = self.point if len(self.stored.rows) else point
        self.point, self.hessian = point, hessian
        s = point.x - previous.x
        if not s.any():
            return
        rows = self.stored.rows
        sigma = self._sigma[rows]
        if self._secant.two_sided:
            # A difference of values carries the rounding errors of x, however short the step.
            r, reach = (point.c - previous.c)[rows] - self.stored.A.dot(s), length(s) + length(point.x)
        else:
            r, reach = self._forward_error(s), length(s)
        if largest(r / self._lengths()) > EXACT_PRODUCT * reach:
            rho = self._reverse_error(sigma) if self._secant.two_sided else np.zeros(0)
            self._apply(self._secant.formula(Misfit(s, r, sigma, rho, self._reverse_error)))

    def approximate_step(
        self, free: Mask, rows: Mask, gradient: Array, fixed_step: Array, target: Array, delta: Array | float
    ) -> Step:
        stored, hessian, gamma = self.stored, self.hessian, self.hessian.gamma
        self._follow_working_set(free, rows, gamma * float(delta))
        U, g, offset = stored.padded(hessian.U), stored.padded(gradient), hessian.U.dot(fixed_step)
        self._sigma, Ad = np.zeros((2, len(target)))
        if len(stored.rows):
            h = dtrsv(stored.R, target[stored.rows] - stored.A.dot(fixed_step), trans=1)
            d, u, t = self._method(System(stored.Y, stored.Z, gamma, U, hessian.M, g, h, offset))
            self._sigma[stored.rows] = sigma = dtrsv(stored.R, u)
            gradient = gradient + sigma.dot(stored.A)
        else:
            d, t = unconstrained(gamma, U, hessian.M + U.dot(U.T) / gamma, g, offset)
        d = np.where(free, d[: len(free)], fixed_step)
        Ad[stored.rows] = stored.A.dot(d)
        return Step(d, self._sigma, Ad, gradient, gradient + gamma * d + t.dot(hessian.U))

    def _follow_working_set(self, free: Mask, rows: Mask, shift: float) -> None:
        stored = self.stored
        leaving = ~rows[stored.rows]
        if leaving.any():
            stored.remove(leaving)
        stored.follow(free, shift)
        entering = rows.copy()
        entering[stored.rows] = False
        if len(new := entering.nonzero()[0]):
            stored.append(new, self._gradients(new))

    def _patience(self, rows: Mask) -> int:
        return int(np.count_nonzero(rows)) + SPARE_PASSES

    def _renew(self, rows: Mask) -> None:
        self.stored.clear()
        self.rebuilds += 1

    def _update(self, misfit: Misfit) -> bool:
        return self._apply(self._secant.formula(misfit) or self._secant.formula(_aligned(misfit)))

    def _apply(self, change: Change | None) -> bool:
        if change is None or not all(map(is_finite, change)):
            return False
        r, rho = change
        share = controlled_share(self.stored, r, rho)
        if share > 0:
            self.stored.update(share * r, rho)
        return share > 0


def _aligned(misfit: Misfit) -> Misfit:
    """The same step with sigma = r, for which the denominator of TR1 cannot vanish."""
    return replace(misfit, sigma=misfit.r, rho=misfit.reverse(misfit.r))
