"""The total quasi-Newton step, Algorithm 2 of the thesis: the Jacobian is approximated too.

A row enters the stored A with its exact gradient, and follows J by one secant update at each new point.
Two sweeps then show how far A is off along the step d and along sigma. While the step is unfit for a line
search, A is updated along them and the system is solved again: the algorithm's inner loop.
The Hessian's seed must be gamma I.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg.blas import dtrsv

from ..._hessian.base import Compact
from ..._kkt.base import ZERO_ROW, Step
from ..._kkt.blocks import row_gradients
from ..._model import Evaluation
from ..._types import Array, Indices, Mask
from ..._vectors import is_finite, largest, length
from .jacobian_updates import Change, JacobianUpdate, Misfit, controlled_share
from .projected import Method, System, unconstrained
from .stored import StoredJacobian

LOOSE = 0.1  # relative error of a step that is fit for the line search
TIGHT = 1e-10
ROUNDING = 1e-13  # relative error of a product with A, below which A counts as exact
SPARE_PASSES = 3  # beyond one per row, for updates that the determinant control has damped


class TotalQuasiNewtonSolver:
    """`rebuilds` counts the rescues in which the updates failed and all rows were swept anew."""

    point: Evaluation
    _sigma: Array  # of the last step, on all rows

    rebuilds = 0

    def __init__(
        self,
        stored: StoredJacobian,
        method: Method,
        update: JacobianUpdate,
        check_limits: Callable[[], None],
    ) -> None:
        self.stored, self._method, self._update, self._check_limits = stored, method, update, check_limits
        self.rebuilds = 0

    def factoring(self) -> None:
        return None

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
        if self._update.two_sided:
            # A difference of values carries the rounding errors of x, however short the step.
            r, reach = (point.c - previous.c)[rows] - self.stored.A.dot(s), length(s) + length(point.x)
        else:
            r, reach = self._forward_error(s), length(s)
        if largest(r / self._lengths()) > ROUNDING * reach:
            rho = self._reverse_error(sigma) if self._update.two_sided else np.zeros(0)
            self._apply(self._update.formula(Misfit(s, r, sigma, rho, self._reverse_error)))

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
        delta: float = 0.0,
    ) -> Step:
        stored, formula = self.stored, self._update.formula
        self._follow_working_set(free, rows, self.hessian.gamma * delta)
        for _ in range(len(stored.rows) + SPARE_PASSES):
            step = self.step_from_factors(gradient, fixed_step, target)
            misfit = self._fault(step, gradient, target, TIGHT if exact else LOOSE)
            if misfit is None:
                return step
            if not self._apply(formula(misfit) or formula(_aligned(misfit))):
                break
            self._check_limits()
            stored.follow(free, self.hessian.gamma * delta)
        working = stored.rows
        stored.clear()
        self._activate(working)
        self.rebuilds += 1
        return self.step_from_factors(gradient, fixed_step, target)

    def step_from_factors(self, gradient: Array, fixed_step: Array, target: Array) -> Step:
        """The step under A as it stands, with the true products."""
        stored, hessian, n = self.stored, self.hessian, len(gradient)
        gamma, rows = hessian.gamma, stored.rows
        U, g, offset = stored.padded(hessian.U), stored.padded(gradient), hessian.U.dot(fixed_step)
        self._sigma = sigma = np.zeros(len(target))
        if len(rows):
            h = dtrsv(stored.R, target[rows] - stored.A.dot(fixed_step), trans=1)
            d, u, t = self._method(System(stored.Y, stored.Z, gamma, U, hessian.M, g, h, offset))
            sigma[rows] = dtrsv(stored.R, u)
            gradient = gradient + self.point.reverse(sigma)
        else:
            d, t = unconstrained(gamma, U, hessian.M + U.dot(U.T) / gamma, g, offset)
        d = np.where(stored.free, d[:n], fixed_step)
        Jd = self.point.forward(d) if len(target) else target
        return Step(d, sigma, Jd, gradient, gradient + gamma * d + t.dot(hessian.U))

    def _follow_working_set(self, free: Mask, rows: Mask, shift: float) -> None:
        stored = self.stored
        leaving = ~rows[stored.rows]
        if leaving.any():
            stored.remove(leaving)
        stored.follow(free, shift)
        entering = rows.copy()
        entering[stored.rows] = False
        if entering.any():
            self._activate(entering.nonzero()[0])

    def _activate(self, rows: Indices) -> None:
        self._check_limits()
        gradients = row_gradients(self.point, rows)
        # A derivative with respect to a fixed variable need not exist.
        self.stored.append(rows, np.where(np.isfinite(gradients), gradients, 0.0))

    def _fault(self, step: Step, gradient: Array, target: Array, tolerance: float) -> Misfit | None:
        """The errors of A along the step, or None if the step is good enough.

        It is if J d misses the rows by a small share of what they ask for, and if the error of A'sigma is a
        small share both of the force B d and, along d, of the descent d'B d.
        """
        stored, d = self.stored, step.d
        if not len(stored.rows):
            return None
        lengths, sigma, Bd = self._lengths(), step.sigma[stored.rows], step.dual_residual - step.gradient
        r, rho = step.Jd[stored.rows] - stored.A.dot(d), step.gradient - gradient - sigma.dot(stored.A)
        size, asked = length(d), largest(target[stored.rows] / lengths)
        allowed = max(ROUNDING * size, tolerance * min(size, max(asked, tolerance * size)))
        primal_is_good = not largest(r / lengths) > allowed
        floor = ROUNDING * (np.abs(sigma).dot(lengths) + length(gradient))
        dual_is_good = not length(rho) > floor or (
            length(rho) <= tolerance * length(Bd) and abs(rho.dot(d)) <= tolerance * d.dot(Bd)
        )
        if primal_is_good and dual_is_good:
            return None
        if primal_is_good and length(r) * length(sigma) < tolerance * length(rho) * size:
            # A is off along sigma but hardly along d, and rho is the direction that shows it.
            d, r = rho, self._forward_error(rho)
        return Misfit(d, r, sigma, rho, self._reverse_error)

    def _apply(self, change: Change | None) -> bool:
        if change is None or not all(map(is_finite, change)):
            return False
        r, rho = change
        share = controlled_share(self.stored, r, rho)
        if share > 0:
            self.stored.update(share * r, rho)
        return share > 0

    def _lengths(self) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", self.stored.A, self.stored.A) + ZERO_ROW)

    def _forward_error(self, v: Array) -> Array:
        return self.point.forward(v)[self.stored.rows] - self.stored.A.dot(v)

    def _reverse_error(self, y: Array) -> Array:
        weights = np.zeros(len(self.point.c))
        weights[self.stored.rows] = y
        return self.point.reverse(weights) - y.dot(self.stored.A)


def _aligned(misfit: Misfit) -> Misfit:
    """The same step with sigma = r, for which the denominator of TR1 cannot vanish."""
    return replace(misfit, sigma=misfit.r, rho=misfit.reverse(misfit.r))
