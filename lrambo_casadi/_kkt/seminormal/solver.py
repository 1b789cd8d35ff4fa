"""The semi-normal step: Jacobian-vector products only, and storage of m^2 + O(n l).

On the working rows and free variables, sigma solves (J B^-1 J') sigma = -J B^-1 gradient - target. The
published step replaces that matrix by L (I / gamma - V N^-1 V') L', with L L' ~ J D^-1 J' kept by updates and
V = L^-1 J B0^-1 U' from the stored mixed matrices. Here that step preconditions conjugate gradients, whose
directions feed the BFGS update of L. So a stale L or V costs sweeps, but never correctness.
Where it would cost more of them than new ones, both are renewed from shared sweeps.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from ..._hessian.base import Compact
from ..._limits import BYTES_PER_NUMBER, MAX_DENSE_BYTES, require_dense_storage
from ..._model import BLOCK_WIDTH, Evaluation
from ..._types import Array, Indices, Mask
from ..._vectors import largest
from ..base import REGULARISATION, ZERO_ROW, KKTSolver, Step, fixed_share
from ..triangular import FINE_REGULARISATION, Conditioning, orthogonal_factor
from .band import band_factor
from .factor import CholeskyUpdates, Factor
from .forcing import Forcing
from .gram import Gram
from .mixed import MixedMatrices
from .preconditioner import preconditioner
from .sharing import Sharing

CANCELLED = 1e-14  # share of the first residual that cancellation leaves behind
ACCURACY_TOLERANCE = 1e-3  # L is updated along p if |J'p| / |L'p| is further than this from 1
HIDDEN_ERROR = 1e-4  # share of d that a correction may have, if it is to be the last
MANY_ROWS = 60  # that can be active at once, from which subproblems are stabilised
STABILISED_RESIDUAL = 2.0  # times delta * sigma: the residual that such a step may keep
STEP_SWEEPS = 2  # of a step of conjugate gradients
LEAST_PATIENCE = 10  # steps before L is renewed
CYCLES = 2  # through as many directions as there are rows; without rounding, one would do
LAST_STEPS = 40  # with a true factor, after which only rounding is left
FACTOR_COPIES = 4  # m by m arrays alive during an update of L


def factor_fits(rows: int) -> bool:
    return FACTOR_COPIES * rows**2 * BYTES_PER_NUMBER <= MAX_DENSE_BYTES


def require_factor_storage(rows: int) -> None:
    require_dense_storage(FACTOR_COPIES * rows**2, f"kkt=seminormal with {rows} working rows", "kkt=direct")


class SeminormalSolver(KKTSolver):
    point: Evaluation
    hessian: Compact

    def __init__(
        self,
        updates: CholeskyUpdates,
        mixed: Callable[[int], MixedMatrices],
        check_limits: Callable[[], None],
        stabilises: bool = True,
    ) -> None:
        self._stabilises = stabilises
        self._updates, self._make_mixed, self._check_limits = updates, mixed, check_limits
        self.rebuilds = 0
        self.reset()

    def factoring(self) -> None:
        return None

    def row_squares(self) -> Array | None:
        is_large = min(len(self.point.x), len(self.point.c)) > MANY_ROWS
        return self._squares / self.hessian.gamma if self._stabilises and is_large else None

    def reset(self) -> None:
        self.factor = Factor(self._updates)
        self._free: Mask | None = None
        self._forcing, self._conditioning = Forcing(), Conditioning()

    def move_to(self, point: Evaluation, hessian: Compact) -> None:
        if self._free is None:
            self._mixed = self._make_mixed(len(point.c))
            self._sharing = Sharing(factor_fits(len(point.c)))
            self._first_squares = point.row_sizes() ** 2 + ZERO_ROW
            self._squares = self._first_squares.copy()
        elif point is self.point and hessian is self.hessian:
            return
        self.point, self.hessian = point, hessian
        self._moved, self._renewed = True, False
        self._forcing.move()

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
        delta: Array | float = 0.0,
    ) -> Step:
        hessian, self._delta, self._exact = self.hessian, delta + np.zeros(len(rows)), exact
        self._theta = free / hessian.b
        self._gram = Gram(self.point, hessian.gamma * self._theta, self._check_limits)
        self._ThetaU = hessian.U * self._theta
        self._N = dgetrf(hessian.M + self._ThetaU.dot(hessian.U.T))[:2] if len(hessian.U) else ()
        self._follow_working_set(free, rows)
        d, t = self._correct(fixed_step - self._theta * gradient)
        Jd = self.point.forward(d) if len(target) else target
        step = Step(d, np.zeros(len(target)), Jd, gradient.copy(), gradient)
        if len(self.factor.rows):
            was_poor = self._conditioning.is_poor
            self._meet_rows(step, t, target, exact)
            if (
                self._conditioning.is_poor and not was_poor
            ):  # the earlier steps have left their rounding in it
                return self.solve(free, rows, gradient, fixed_step, target, exact, delta)
        step.dual_residual = step.gradient + hessian.b * step.d + t.dot(hessian.U)
        self._forcing.note(step.d)
        return step

    def _correct(self, d: Array) -> tuple[Array, Array]:
        """Turn a step under the diagonal of B into the step under B; also return t = M^-1 U d."""
        if not len(self._ThetaU):
            return d, np.zeros(0)
        t = dgetrs(*self._N, self.hessian.U.dot(d))[0]
        return d - t.dot(self._ThetaU), t

    def _follow_working_set(self, free: Mask, rows: Mask) -> None:
        before = free if self._free is None else self._free
        self._free = free
        leaving, entering = ~rows[self.factor.rows], rows.copy()
        entering[self.factor.rows] = False
        changed, new, working = (free != before).nonzero()[0], entering.nonzero()[0], rows.nonzero()[0]
        require_factor_storage(len(working))
        if len(working) and self._renewal_pays(working, len(changed), len(new)):
            self._renew(working)
            return
        if np.count_nonzero(leaving):
            self.factor.deactivate(leaving)
        if self._moved and len(working):
            self._mixed.follow(self.point, self.hessian, before)
            self._moved = False
        if len(changed):
            self._change_columns(changed)
        if len(new):
            self._admit(new)

    def _renewal_pays(self, rows: Indices, columns: int, new: int) -> bool:
        """Whether it beats following the change of the point, and of so many columns and rows."""
        if self._conditioning.is_poor:
            return new > 0  # their inner products have too few digits
        if self._sharing.is_coloured:
            return self._moved or columns + 2 * new > self._renewal_sweeps(rows)
        return new > self._sharing.width and not (self._exact and len(self.factor.rows))

    def _renewal_sweeps(self, rows: Indices) -> int:
        return self._sharing.sweeps(rows) + 2 * len(self.hessian.S)

    def _admit(self, rows: Indices) -> None:
        self._activate(rows)

    def _change_columns(self, variables: Indices) -> None:
        """Few columns are swept. For many, conjugate gradients repair an inexact L more cheaply."""
        assert self._free is not None
        rows = len(self.factor.rows)
        many = len(variables) > max(BLOCK_WIDTH, rows if self._exact else 0)
        if not rows or (many and not self._sharing.is_coloured):
            self._mixed.age()
            self._renewed = False
            return
        columns, freed = self._gram.columns(variables), self._free[variables]
        self._mixed.change_columns(self.hessian, variables, columns, np.where(freed, 1.0, -1.0))
        scaled = (
            columns[:, self.factor.rows] * np.sqrt(self.hessian.gamma / self.hessian.b[variables])[:, None]
        )
        for chosen, sign in ((freed, 1.0), (~freed, -1.0)):
            if np.count_nonzero(chosen):
                self.factor.change_columns(scaled[chosen], sign)

    def _activate(self, rows: Indices) -> None:
        """With their true products, at two sweeps each."""
        assert self._free is not None
        factor, gram, hessian = self.factor, self._gram, self.hessian
        blocks = gram.gradients(rows, np.arange(len(rows)))
        for start, A in zip(range(0, len(rows), BLOCK_WIDTH), blocks, strict=True):
            some, squares = rows[start : start + BLOCK_WIDTH], A * A
            squares = np.where(self._free, squares, fixed_share(squares))
            self._squares[some] = squares.dot(hessian.gamma / hessian.b) + ZERO_ROW
            products = gram.times(A)
            products[np.arange(len(some)), some] += self._corner(some)
            factor.activate(some, products[:, np.concatenate((factor.rows, some))])

    def _renew(self, rows: Indices) -> None:
        """Compute L and the mixed matrices anew, as truly as the present sharing of sweeps allows."""
        assert self._free is not None
        self.factor, self._moved, self._renewed = Factor(self._updates), False, True
        self._mixed.renew_all(self.point, self.hessian, self._free)
        if self._conditioning.is_poor and self._try_orthogonal(rows):
            return
        if (G := self._sharing.matrix(self._gram, rows)) is not None:
            # Shared sweeps do not tell the rows' fixed entries apart, so whole rows stand for them.
            self._squares[rows] = G.diagonal() + fixed_share(self._first_squares[rows]) + ZERO_ROW
            G.flat[:: len(rows) + 1] += self._corner(rows)
            self.factor.activate(rows, G)
        elif self._sharing.is_true(rows):
            self._activate(rows)
        else:
            R = band_factor(self._gram, rows, self._sharing.width, self._squares[rows], self._corner(rows))
            self.factor.replace(rows, R)
            return
        if len(rows) <= np.count_nonzero(self._free) and self._conditioning.doubts(
            self.factor.R, self._squares[rows]
        ):
            self._try_orthogonal(rows)

    def _try_orthogonal(self, rows: Indices) -> bool:
        """L from the columns of J, which does not square its condition number. False for dependent rows."""
        assert self._free is not None
        squares = self._squares[rows]
        corner = FINE_REGULARISATION * squares + self.hessian.gamma * self._delta[rows]
        R = orthogonal_factor(self._gram.scaled_columns(rows) if np.count_nonzero(self._free) else (), corner)
        if self._conditioning.accepts(R, squares):
            self.factor.replace(rows, R)
        return self._conditioning.is_poor

    def _corner(self, rows: Indices) -> Array:
        """What the lower right block of the KKT matrix adds to the diagonal of L L'."""
        share = FINE_REGULARISATION if self._conditioning.is_poor else REGULARISATION
        return share * self._squares[rows] + self.hessian.gamma * self._delta[rows]

    def _meet_rows(self, step: Step, t: Array, target: Array, exact: bool) -> None:
        """Iterate until that has cost as much as a renewal, and then renew. If a renewed factor fails too,
        fewer rows share a sweep from then on."""
        rows, sharing = np.sort(self.factor.rows), self._sharing
        floor = CANCELLED * largest((step.Jd - target)[rows] * self._squares[rows] ** -0.5)
        while not self._iterate(
            step, t, target, floor, max(LEAST_PATIENCE, self._renewal_sweeps(rows) // STEP_SWEEPS)
        ):
            if self._renewed:
                sharing.refine(self._gram, rows)
            self._renew(rows)
            self.rebuilds += 1
            if sharing.is_true(rows) or self._conditioning.is_poor:
                self._iterate(step, t, target, floor, LAST_STEPS)
                return

    def _iterate(self, step: Step, t: Array, target: Array, floor: float, steps: int) -> bool:
        """Conjugate gradients on `step` and `t`, in place. Each direction is made conjugate to all before
        it, so the preconditioner may change on the way. False if the steps run out."""
        hessian, rows = self.hessian, self.factor.rows
        delta = self._corner(rows) / hessian.gamma
        weights = self._squares[rows] ** -0.5
        residual = (step.Jd - target)[rows] - delta * step.sigma[rows]
        infeasibility = largest(target[rows] * weights)
        cheap = self._sharing.is_true(rows)
        JU = self._mixed.image_of_U(hessian, rows)
        directions = images = np.zeros((0, len(rows)))
        steps, correction = min(steps, CYCLES * len(rows)), math.inf
        for count in range(steps + 1):
            self._check_limits()
            allowed = self._forcing.allowed(step.d, infeasibility, self._exact, cheap)
            if not self._exact:  # the stabilised step leaves a residual anyway
                allowed = max(
                    allowed, STABILISED_RESIDUAL * largest(self._delta[rows] * step.sigma[rows] * weights)
                )
            if self._conditioning.is_poor:
                # The rows hide a large error of d behind a small residual. The last correction shows it.
                size = largest(step.d)
                allowed = max(allowed, CANCELLED * size) if correction <= HIDDEN_ERROR * size else 0.0
            if largest(residual * weights) <= max(floor, allowed):
                return True
            if count == steps:
                break
            if not count % len(rows):
                directions = images = directions[:0]
                precondition = preconditioner(self.factor.R, JU, self._N, hessian.gamma)
            p = precondition(residual)
            p -= images.dot(p).dot(directions)
            weights_p = np.zeros(len(target))
            weights_p[rows] = p
            v = self.point.reverse(weights_p)
            e, tau = self._correct(-self._theta * v)
            Je = self.point.forward(e)
            image = delta * p - Je[rows]
            curvature = p.dot(image)
            if not curvature > 0:
                return True
            self._learn(p, hessian.gamma * (image - tau.dot(JU)))
            alpha = p.dot(residual) / curvature
            step.sigma += alpha * weights_p
            step.d += alpha * e
            step.Jd += alpha * Je
            step.gradient += alpha * v
            t += alpha * tau
            residual -= alpha * image
            correction = abs(alpha) * largest(e)
            norm = math.sqrt(curvature)
            directions = np.concatenate((directions, p[None] / norm))
            images = np.concatenate((images, image[None] / norm))
        return False

    def _learn(self, p: Array, product: Array) -> None:
        """`product` stands for J D^-1 J'p. It rests on the mixed matrices, so L makes up for their age."""
        curvature, u = p.dot(product), self.factor.R.dot(p)
        if curvature > 0 and abs(math.sqrt(curvature / u.dot(u)) - 1) > ACCURACY_TOLERANCE:
            self.factor.learn(p, product, curvature)
