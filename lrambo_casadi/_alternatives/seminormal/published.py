"""The semi-normal step as Algorithm 5 of the thesis takes it: formula (28) once, from L = I.

With N = M + U U' / gamma and the stored V = L^-1 J U' / gamma, for the residual r of the unconstrained step:

    t = (L L')^-1 r,   z = (N - gamma V'V)^-1 U J't / gamma,   sigma = gamma t + gamma (L L')^-1 J U'z.

That is the SQP step if L and V are exact. Otherwise it violates the linearised rows, and L and V are improved
only while the step is no descent direction, and once at each new point.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dgesv

from ..._hessian.base import Compact
from ..._kkt.base import Step
from ..._kkt.seminormal.solver import ACCURACY_TOLERANCE, SeminormalSolver
from ..._kkt.triangular import solve_lower, solve_upper
from ..._model import Evaluation
from ..._types import Array, Indices
from ..._vectors import is_finite, largest, length

MAX_PASSES = 20  # the thesis gives no cap
EXACT = 1e-8  # share of the first residual that a step may leave when the loops ask for an exact one


class PublishedSeminormalSolver(SeminormalSolver):
    def row_squares(self) -> None:
        return None

    def reset(self) -> None:
        super().reset()
        self._first_working_set = True
        self._last_sigma: Array | None = None

    def move_to(self, point: Evaluation, hessian: Compact) -> None:
        super().move_to(point, hessian)
        self._pending_sigma = self._last_sigma

    def _renewal_pays(self, rows: Indices, columns: int, new: int) -> bool:
        return False

    def _admit(self, rows: Indices) -> None:
        if self._first_working_set:
            self.factor.guess(rows, np.ones(len(rows)))
        else:
            self._activate(rows)
        self._first_working_set = False

    def _meet_rows(self, step: Step, t: Array, target: Array, exact: bool) -> None:
        rows = self.factor.rows
        if self._pending_sigma is not None:
            self._improve_factor(self._pending_sigma[rows])
            self._pending_sigma = None
        wanted = target[rows]
        residual = step.Jd[rows] - wanted
        for remaining in range(MAX_PASSES, 0, -1):
            self._check_limits()
            sigma = self._multiplier_step(residual)
            v = self.point.reverse(self._on_all_rows(sigma))
            e, tau = self._correct(-self._theta * v)
            Je = self.point.forward(e)
            reached = (step.Jd + Je)[rows] - self._corner(rows) / self.hessian.gamma * sigma
            # The slope of the augmented Lagrangian is -d'B d - mu * wanted'reached, whatever mu is.
            good = largest(reached - wanted) <= EXACT * largest(residual) or (
                not exact and wanted.dot(reached) >= 0
            )
            if good or remaining == 1 or not self._improve(sigma):
                break
        self._last_sigma = self._on_all_rows(sigma)
        step.sigma += self._last_sigma
        step.d += e
        step.Jd += Je
        step.gradient += v
        t += tau

    def _multiplier_step(self, residual: Array) -> Array:
        """Formula (28)."""
        hessian, R, rows, gamma = self.hessian, self.factor.R, self.factor.rows, self.hessian.gamma
        t = solve_upper(R, solve_lower(R, residual))
        if not len(hessian.U):
            return gamma * t
        V = solve_lower(R, self._mixed.image_of_U(hessian, rows))
        core = hessian.M + self._ThetaU.dot(hessian.U.T) - gamma * V.dot(V.T)
        z = dgesv(core, self._ThetaU.dot(self.point.reverse(self._on_all_rows(t))))[2]
        correction = self.point.forward(z.dot(self._ThetaU))[rows]
        return gamma * t + gamma**2 * solve_upper(R, solve_lower(R, correction))

    def _improve(self, sigma: Array) -> bool:
        """Update L and refresh one pair of the mixed matrices. Returns whether anything changed."""
        assert self._free is not None
        stale = bool(len(self._mixed.stale()))
        if stale:
            self._mixed.renew_stalest(self.point, self.hessian, self._free)
        return self._improve_factor(sigma) or stale

    def _improve_factor(self, sigma: Array) -> bool:
        """Update (35) along sigma, if L fails the accuracy test (36)."""
        factor, size = self.factor, length(sigma)
        if not (size > 0 and is_finite(sigma)):
            return False
        square = self._pull(solve_upper(factor.R, sigma))[1]
        if abs(math.sqrt(square) / size - 1) < ACCURACY_TOLERANCE:
            return False
        v, curvature = self._pull(sigma)
        factor.learn(sigma, self.point.forward(v)[factor.rows] + self._corner(factor.rows) * sigma, curvature)
        return True

    def _pull(self, p: Array) -> tuple[Array, float]:
        """J'p on the free variables, and what p'L L'p would be for an exact L."""
        assert self._free is not None
        v = self.point.reverse(self._on_all_rows(p)) * self._free
        return v, v.dot(v) + p.dot(self._corner(self.factor.rows) * p)

    def _on_all_rows(self, working: Array) -> Array:
        full = np.zeros(len(self.point.c))
        full[self.factor.rows] = working
        return full
