"""The semi-normal step: Jacobian-vector products only, and storage of m^2 + O(n l).

On the working rows and free variables, sigma solves (J B^-1 J') sigma = -J B^-1 gradient - target. The
published step replaces that matrix by L (I / gamma - V N^-1 V') L', with L L' ~ J D^-1 J' kept by updates and
V = L^-1 J B0^-1 U' from the stored mixed matrices. Here that step preconditions conjugate gradients, whose
directions feed the BFGS update of L. So a stale L or V costs sweeps, but never correctness.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgetrf, dgetrs, dorgqr, dsyev

from ..._hessian.base import Compact
from ..._limits import BYTES_PER_NUMBER, MAX_DENSE_BYTES, require_dense_storage
from ..._model import BLOCK_WIDTH, Evaluation
from ..._types import Array, Indices, Mask
from ..._vectors import largest
from ..base import FIXED_WEIGHT, REGULARISATION, ZERO_ROW, Step
from ..blocks import unit_vectors
from .factor import CholeskyUpdates, Factor, solve_lower, solve_upper
from .mixed import MixedMatrices

# Relative errors at which conjugate gradients stop. With few rows, accuracy is cheap and saves iterations.
ROUGH = 0.25
LOOSE = 1e-2
TIGHT = 1e-10
MANY_ROWS = 50
ROUNDING = 1e-14  # share of the first residual that cancellation leaves behind
ACCURACY_TOLERANCE = 1e-3  # L is updated along p if |J'p| / |L'p| is further than this from 1
SHARED_SWEEPS = 4 * BLOCK_WIDTH  # more new rows than this share their sweeps
PATIENCE = 10  # steps after which all mixed matrices are recomputed
LEAST_STEPS_BEFORE_REBUILD = 40
REBUILD_SHARE = 0.5  # of the working rows: that many steps cost about as much as a rebuild
LEAST_EIGENVALUE = 1e-8  # of the preconditioner's core, times gamma
FACTOR_COPIES = 4  # m by m arrays alive during an update of L


def factor_fits(rows: int) -> bool:
    return FACTOR_COPIES * rows**2 * BYTES_PER_NUMBER <= MAX_DENSE_BYTES


def require_factor_storage(rows: int) -> None:
    require_dense_storage(FACTOR_COPIES * rows**2, f"kkt=seminormal with {rows} working rows", "kkt=direct")


class SeminormalSolver:
    def __init__(
        self,
        updates: CholeskyUpdates,
        mixed: Callable[[int], MixedMatrices],
        check_limits: Callable[[], None],
    ) -> None:
        self._updates, self._make_mixed, self._check_limits = updates, mixed, check_limits
        self.rebuilds = 0
        self.reset()

    def factoring(self) -> None:
        return None

    def reset(self) -> None:
        self.factor = Factor(self._updates)
        self._free: Mask | None = None

    def move_to(self, point: Evaluation, hessian: Compact) -> None:
        self.point, self.hessian = point, hessian
        self._moved = True
        if self._free is None:
            self._mixed = self._make_mixed(len(point.c))
            self._squares = point.row_sizes() ** 2 + ZERO_ROW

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
        softness: float = 0.0,
    ) -> Step:
        hessian, self._softness, self._exact = self.hessian, softness, exact
        self._theta = free / hessian.b
        self._ThetaU = hessian.U * self._theta
        if len(hessian.U):
            self._N = dgetrf(hessian.M + self._ThetaU.dot(hessian.U.T))[:2]
        self._follow_working_set(free, rows)
        d, t = self._correct(fixed_step - self._theta * gradient)
        Jd = self.point.forward(d) if len(target) else target
        step = Step(d, np.zeros(len(target)), Jd, gradient.copy(), gradient)
        if len(self.factor.rows):
            self._meet_rows(step, t, target, exact)
        step.force = step.gradient + hessian.b * step.d + t.dot(hessian.U)
        return step

    def _correct(self, d: Array) -> tuple[Array, Array]:
        """Turn a step under the diagonal of B into the step under B; also return t = M^-1 U d."""
        if not len(self._ThetaU):
            return d, np.zeros(0)
        t = dgetrs(*self._N, self.hessian.U.dot(d))[0]
        return d - t.dot(self._ThetaU), t

    def _follow_working_set(self, free: Mask, rows: Mask) -> None:
        factor = self.factor
        leaving = ~rows[factor.rows]
        if np.count_nonzero(leaving):
            factor.deactivate(leaving)
        if self._free is None:
            self._free = free
        if self._moved and np.count_nonzero(rows):
            self._mixed.follow(self.point, self.hessian, self._free)
            self._moved = False
        changed = (free != self._free).nonzero()[0]
        self._free = free
        if len(changed):
            self._change_columns(changed)
        entering = rows.copy()
        entering[factor.rows] = False
        new = entering.nonzero()[0]
        if len(new):
            require_factor_storage(len(factor.rows) + len(new))
            self._admit(new)

    def _admit(self, rows: Indices) -> None:
        if len(rows) <= SHARED_SWEEPS or self._exact:
            self._activate(rows)
        else:
            self._activate_many(rows)

    def _change_columns(self, variables: Indices) -> None:
        """Few columns are swept. For many, conjugate gradients repair L more cheaply."""
        assert self._free is not None
        rows = len(self.factor.rows)
        if not rows or len(variables) > max(BLOCK_WIDTH, rows if self._exact else 0):
            self._mixed.age()
            return
        blocks = np.split(variables, range(BLOCK_WIDTH, len(variables), BLOCK_WIDTH))
        columns = np.concatenate([self.point.forward(unit_vectors(some, len(self._free))) for some in blocks])
        freed = self._free[variables]
        self._mixed.change_columns(self.hessian, variables, columns, np.where(freed, 1.0, -1.0))
        scaled = (
            columns[:, self.factor.rows] * np.sqrt(self.hessian.gamma / self.hessian.b[variables])[:, None]
        )
        for chosen, sign in ((freed, 1.0), (~freed, -1.0)):
            if np.count_nonzero(chosen):
                self.factor.change_columns(scaled[chosen], sign)

    def _gram(self, weights: Array) -> tuple[Array, Array]:
        """For each row y of a block: J D^-1 J'y, and the squared length of J'y that regularises it."""
        self._check_limits()
        hessian = self.hessian
        A = self.point.reverse(weights)
        squares = np.einsum("ij,ij,j->i", A, A, self._theta + FIXED_WEIGHT / hessian.b)
        A *= hessian.gamma * self._theta
        return self.point.forward(A), hessian.gamma * squares + ZERO_ROW

    def _activate(self, rows: Indices) -> None:
        factor = self.factor
        for start in range(0, len(rows), BLOCK_WIDTH):
            some = rows[start : start + BLOCK_WIDTH]
            products, self._squares[some] = self._gram(unit_vectors(some, len(self._squares)))
            products[np.arange(len(some)), some] += self._corner(some)
            factor.activate(some, products[:, np.concatenate((factor.rows, some))])

    def _activate_many(self, rows: Indices) -> None:
        """Let rows far apart share a sweep, as if only neighbours had inner products. That is nearly so
        along a trajectory or a mesh. Where it gives no factor, the rows start out orthogonal."""
        factor, places = self.factor, np.arange(len(rows))
        weights = np.zeros((SHARED_SWEEPS, len(self._squares)))
        weights[places % SHARED_SWEEPS, rows] = 1.0
        shared = np.concatenate(
            [self._gram(block)[0] for block in np.split(weights, SHARED_SWEEPS // BLOCK_WIDTH)]
        )
        everyone = np.concatenate((factor.rows, rows))
        near = np.abs(places[:, None] - np.searchsorted(rows, everyone)) < SHARED_SWEEPS // 2
        products = shared[:, everyone][places % SHARED_SWEEPS] * near
        own = products[:, len(factor.rows) :]
        own[:] = (own + own.T) / 2 + np.diag(self._corner(rows))
        if not factor.try_to_activate(rows, products):
            factor.guess(rows, np.sqrt(self._squares[rows] + self._corner(rows)))

    def _corner(self, rows: Indices) -> Array:
        """What the lower right block of the KKT matrix adds to the diagonal of L L'."""
        return REGULARISATION * self._squares[rows] + self.hessian.gamma * self._softness

    def _preconditioner(self) -> Callable[[Array], Array]:
        """The inverse of L (I / gamma - V N^-1 V') L', made positive definite in spite of stale data."""
        R, hessian, gamma = self.factor.R, self.hessian, self.hessian.gamma
        if not len(hessian.U):
            return lambda r: gamma * solve_upper(R, solve_lower(R, r))
        rows = self.factor.rows
        V = solve_lower(R, hessian.combine(self._mixed.JS[:, rows], self._mixed.JW[:, rows] / gamma))
        rank = min(V.shape)
        reflectors, factors, _, _ = dgeqrf(V.T)
        Q = dorgqr(reflectors[:, :rank], factors)[0]
        T = V.dot(Q)
        values, vectors, _ = dsyev(np.eye(rank) - gamma * T.T.dot(dgetrs(*self._N, T)[0]))
        Q = Q.dot(vectors)
        change = 1 / np.maximum(np.abs(values), LEAST_EIGENVALUE) - 1

        def apply(r: Array) -> Array:
            z = solve_lower(R, r)
            return gamma * solve_upper(R, z + Q.dot(change * z.dot(Q)))

        return apply

    def _meet_rows(self, step: Step, t: Array, target: Array, exact: bool) -> None:
        """Conjugate gradients on `step` and `t`, in place. Each direction is made conjugate to all before
        it, so the preconditioner may change on the way."""
        hessian, rows = self.hessian, self.factor.rows
        tolerance = TIGHT if exact else ROUGH if len(rows) > MANY_ROWS else LOOSE
        wanted = target[rows]
        softness = self._corner(rows) / hessian.gamma
        weights = self._squares[rows] ** -0.5
        residual = step.Jd[rows] - wanted
        floor = ROUNDING * largest(residual * weights)
        infeasibility = largest(wanted * weights)
        precondition = self._preconditioner()
        directions = images = np.zeros((0, len(rows)))
        patience = max(LEAST_STEPS_BEFORE_REBUILD, int(REBUILD_SHARE * len(rows)))
        for count in range(patience + LEAST_STEPS_BEFORE_REBUILD):
            self._check_limits()
            size = largest(step.d)
            if largest(residual * weights) <= max(
                floor, tolerance * min(size, max(infeasibility, tolerance * size))
            ):
                return
            if count == PATIENCE and len(self._mixed.stale()):
                assert self._free is not None
                self._mixed.recompute(self.point, hessian, self._free, self._mixed.stale())
                precondition = self._preconditioner()
            elif count == patience:
                self._rebuild()
                precondition = self._preconditioner()
            if len(directions) == len(rows) or count == patience:
                directions = images = directions[:0]
                if count > 2 * len(rows):
                    return
                precondition = self._preconditioner()
            p = precondition(residual)
            p -= images.dot(p).dot(directions)
            weights_p = np.zeros(len(target))
            weights_p[rows] = p
            v = self.point.reverse(weights_p)
            e, tau = self._correct(-self._theta * v)
            Je = self._sweep_and_learn(p, v, e, softness)
            image = softness * p - Je[rows]
            curvature = p.dot(image)
            if not curvature > 0:
                return
            alpha = p.dot(residual) / curvature
            step.sigma += alpha * weights_p
            step.d += alpha * e
            step.Jd += alpha * Je
            step.gradient += alpha * v
            t += alpha * tau
            residual -= alpha * image
            norm = math.sqrt(curvature)
            directions = np.concatenate((directions, p[None] / norm))
            images = np.concatenate((images, image[None] / norm))

    def _sweep_and_learn(self, p: Array, v: Array, e: Array, softness: Array) -> Array:
        """Return J e. If L fails its accuracy test along p, where v = J'p, update it in the same sweep."""
        gamma, factor = self.hessian.gamma, self.factor
        scaled = self._theta * v
        curvature = gamma * (v.dot(scaled) + p.dot(softness * p))
        u = factor.R.dot(p)
        if abs(math.sqrt(curvature / u.dot(u)) - 1) <= ACCURACY_TOLERANCE:
            return self.point.forward(e)
        if len(self.hessian.U):
            Je, product = self.point.forward(np.array((e, scaled)))
        else:
            Je = self.point.forward(e)
            product = -Je
        factor.learn(p, gamma * (product[factor.rows] + softness * p), curvature)
        return Je

    def _rebuild(self) -> None:
        rows = self.factor.rows
        self.factor = Factor(self._updates)
        self._activate(rows)
        self.rebuilds += 1
