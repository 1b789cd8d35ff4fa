"""`kkt=stored`: A keeps each row that a step has run into, so that passes on it cost no sweep.

Each product with J corrects A by the least change of rank one that meets it, (15) or (16), and keeps the
earlier products at this point (Gay and Schnabel's projected update). So the error of A never grows there.
Once the products have cost as much as the working rows would, these are swept anew.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._hessian.base import Compact
from ..._model import Evaluation
from ..._types import Array, Indices, Mask
from ..._vectors import is_finite, length
from ..base import KKTSolver, Step
from .approximation import Approximation, require_row_storage
from .inner_loop import InnerLoop, Misfit

NEW = 1e-6  # share of a direction outside those before it, below which its product tells nothing
UPDATE_SWEEPS = 2


class StoredSolver(InnerLoop):
    stored: Approximation

    def __init__(self, n: int, m: int, check_limits: Callable[[], None]) -> None:
        super().__init__(check_limits)
        self._shape, self.passes = (n, m), _OnApproximation(self)
        self.reset()

    def approximating(self) -> StoredSolver:
        return self

    def reset(self) -> None:
        self.stored = Approximation(*self._shape)
        self._x: Array | None = None
        self._spent = 0  # sweeps on steps that were unfit, since the last renewal

    def move_to(self, point: Evaluation, hessian: Compact) -> None:
        if point.x is not self._x:
            n, m = self._shape
            self._steps, self._weights = (
                np.zeros((0, n)),
                np.zeros((0, m)),
            )  # orthonormal; A is exact along them
            self._is_exact, self._x = np.zeros(m, dtype=bool), point.x
        self.point, self.hessian = point, hessian
        self.stored.use(hessian)

    def row_squares(self) -> Array:
        return self.stored.spread(self.stored.squares)

    @property
    def holds(self) -> Mask:
        return self.stored.holds

    def sweep(self, rows: Indices) -> None:
        if len(rows):
            require_row_storage(self._shape[0], len(np.union1d(rows, self.stored.rows)))
            self.stored.assign(rows, self._gradients(rows))
            self._is_exact[rows] = True

    def meet_forward(self, v: Array, Jv: Array) -> None:
        stored = self.stored
        r, u = Jv[stored.rows] - stored.A.dot(v), v - self._steps.dot(v).dot(self._steps)
        if len(r) and length(u) > NEW * length(v) and is_finite(r):
            self._steps = np.concatenate((self._steps, [u / length(u)]))
            stored.update(r, u / u.dot(v))

    def meet_reverse(self, y: Array, JTy: Array) -> None:
        stored, y_stale = self.stored, y * ~self._is_exact
        # The rows that are exact take no share of the change.
        u = (y_stale - self._weights.dot(y_stale).dot(self._weights)) * ~self._is_exact
        rho = JTy - stored.reverse(y)
        if length(u) > NEW * length(y) and u.dot(y) > u.dot(u) / 2 and is_finite(rho):
            self._weights = np.concatenate((self._weights, [u / length(u)]))
            stored.update(u[stored.rows] / u.dot(y), rho)

    def is_exact_on(self, rows: Mask) -> bool:
        return not np.count_nonzero(rows & ~self._is_exact)

    def note_update(self, rows: Mask) -> None:
        self._spent += UPDATE_SWEEPS
        if self._patience(rows) <= 0:
            self._renew(rows)

    def approximate_step(
        self, free: Mask, rows: Mask, gradient: Array, fixed_step: Array, target: Array, delta: Array | float
    ) -> Step:
        self.sweep((rows & ~self.holds).nonzero()[0])
        return self.stored.apply(self.stored.factor(free, rows, delta), gradient, fixed_step, target)

    def _patience(self, rows: Mask) -> int:
        return (int(np.count_nonzero(rows & self.holds & ~self._is_exact)) - self._spent) // UPDATE_SWEEPS

    def _renew(self, rows: Mask) -> None:
        if not self.is_exact_on(rows):
            self.sweep((rows & ~self._is_exact).nonzero()[0])
            self._weights, self._spent, self.rebuilds = self._weights[:0], 0, self.rebuilds + 1

    def _update(self, misfit: Misfit) -> bool:
        stored, before = self.stored, len(self._steps) + len(self._weights)
        Js, JTsigma = stored.A.dot(misfit.s) + misfit.r, misfit.sigma.dot(stored.A) + misfit.rho
        self.meet_forward(misfit.s, stored.spread(Js))
        self.meet_reverse(stored.spread(misfit.sigma), JTsigma)
        self._spent += UPDATE_SWEEPS
        return len(self._steps) + len(self._weights) > before


class _OnApproximation(KKTSolver):
    """What the passes see: A in place of J."""

    rebuilds = 0

    def __init__(self, solver: StoredSolver) -> None:
        self._solver = solver

    def factoring(self) -> None:
        return None

    def reset(self) -> None:
        self._solver.reset()

    def move_to(self, point: Evaluation, hessian: Compact) -> None:
        self._solver.move_to(point, hessian)

    def reverse(self, y: Array) -> Array:
        return self._solver.stored.reverse(y)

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
        return self._solver.approximate_step(free, rows, gradient, fixed_step, target, delta)
