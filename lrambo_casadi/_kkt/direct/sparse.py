"""The direct step from a factor of [[b + H, J'], [J, -delta]].

L is implicit: J J' itself would fill in at one dense column. Inactive rows and fixed columns are zeroed
in place, so one pattern and one ordering serve every solve. The low-rank part of B enters through its Schur
complement. Refinement takes the regularisation out again.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from ..._types import Array
from ..._vectors import is_finite, largest
from ..base import REGULARISATION, ZERO_ROW, Step, fixed_share
from .layout import Layout, Selection
from .libraries import choose_library
from .system import LEAST_REFINEMENT_GAIN, System

# Without pivoting, rounding errors grow by the inverse of the smallest pivot.
UNPIVOTED_CORNER = 1e-11
SOFT_CORNER = 1e-8  # for a Hessian so flat that those errors spoil its inertia
UNPIVOTED_DIAGONAL = 1e-9  # times the typical curvature
# An unregularised factor weights the rows, so that its pivots come from J and never form J J'.
ROW_WEIGHT = 1e6
NO_CORNER = 1e-30


class Augmented:
    """Unless `regularised`, it needs independent rows, and is accurate however ill-conditioned they are."""

    def __init__(self, layout: Layout, pivoting: bool = False, regularised: bool = True) -> None:
        self._layout, self._regularised = layout, regularised
        self._library = choose_library(layout.upper, layout.fill, pivoting)
        self.pivots = self._library.pivots
        self._corner = (REGULARISATION if regularised else NO_CORNER) if self.pivots else UNPIVOTED_CORNER
        self._selection: Selection | None = None

    def factor(self, system: System) -> bool:
        """Whether the inertia is right. Without pivoting, either corner may hide positive eigenvalues.

        The small one does by rounding, and the soft one where the rows are ill-conditioned, as on a fine
        mesh. The one that shows more stays.
        """
        exact, corner = system.hessian.exact, self._corner
        is_right, positive = self._factor(system)
        if is_right or self.pivots or exact is None:
            return is_right
        if corner == SOFT_CORNER or exact.is_faintly_shifted:
            self._corner = UNPIVOTED_CORNER if corner == SOFT_CORNER else SOFT_CORNER
            is_right, other = self._factor(system)
            if other <= positive:
                self._corner = corner
        return is_right

    def _factor(self, system: System) -> tuple[bool, int]:
        layout, hessian, exact = self._layout, system.hessian, system.hessian.exact
        self._system, n, entries = system, layout.jacobian.n, system.point.entries
        selection = self._selection
        if selection is None or selection.key != Selection.key_of(system.free, system.rows):
            selection = self._selection = Selection(layout, system.free, system.rows)
        diagonal = stiffness = system.diagonal
        if exact is not None:
            diagonal = diagonal + exact.diagonal
            diagonal += exact.shift if self.pivots else exact.shift + UNPIVOTED_DIAGONAL * hessian.gamma
            stiffness = np.maximum(np.abs(diagonal), hessian.gamma)
            stiffness = np.maximum(stiffness, exact.coupling(system.free / stiffness))
        squares, fixed = entries * entries, selection.fixed_entries
        if len(fixed):
            squares[fixed] = fixed_share(squares[fixed])
        lengths = np.zeros(layout.jacobian.m) + ZERO_ROW / hessian.gamma
        corner = -self._corner * layout.products.forward(squares, np.reciprocal(stiffness), lengths)
        if system.delta is not None:
            corner -= system.delta
            lengths += system.delta
        self._scale = selection.included / np.sqrt(np.concatenate((stiffness, lengths)))
        parts = (entries, diagonal, corner) if exact is None else (exact.entries, entries, diagonal, corner)
        values, self._weights = np.concatenate(parts)[layout.order], selection.included
        if self.pivots:
            self._weights = self._scale
            if not self._regularised:
                self._weights = self._scale * np.where(layout.signs < 0, ROW_WEIGHT, 1.0)
            values *= layout.spread(self._weights)
        elif len(selection.masked_places):
            values *= selection.kept_entries
        values[selection.masked_places] = selection.masked_pivots
        convex = exact is None or (not self.pivots and exact.is_dominant(diagonal, system.free))
        positive = self._library.factor(values, count=not convex)
        if len(hessian.U):
            self._responses = responses = np.zeros((len(hessian.U), layout.size))
            responses[:, :n] = hessian.U
            for response in responses:
                response[:] = self._solve(response)
            self._schur, self._pivots, _ = dgetrf(hessian.M + responses[:, :n].dot(hessian.U.T))
        return positive >= n or (convex and (positive >= 0 or exact is None)), positive

    def release(self) -> None:
        if not self.pivots:
            self._corner = UNPIVOTED_CORNER
        self._library.release()

    def _solve(self, b: Array) -> Array:
        solution = self._library.solve(b * self._weights)
        return solution * self._weights if self.pivots else solution

    def apply(self, gradient: Array, fixed_step: Array, target: Array, refinements: int) -> Step:
        system, n = self._system, len(gradient)
        point, hessian, delta = system.point, system.hessian, system.delta
        U, exact = hessian.U, hessian.exact
        solution = np.zeros(n + len(target))
        d, sigma, t = solution[:n], solution[n:], np.zeros(len(U))
        residual = np.concatenate((-gradient, target))
        if np.count_nonzero(fixed_step):
            d += fixed_step
            residual[n:] -= point.forward(d)
            if exact is not None:
                residual[:n] -= exact.dot(d)
        size = largest(residual * self._scale)
        enough, balanced = system.precision * size, False
        for remaining in range(refinements, -1, -1):
            solution += self._solve(residual)
            if len(U):
                correction = dgetrs(self._schur, self._pivots, U.dot(d) - hessian.M.dot(t))[0]
                solution -= correction.dot(self._responses)
                t += correction
            Jd, moved = point.forward(d), gradient + point.reverse(sigma)
            pull = moved + (t.dot(U) if exact is None else exact.dot(d))
            if not remaining:
                break
            row_residual = target - Jd if delta is None else target - Jd + delta * sigma
            residual = np.concatenate((-pull - system.diagonal * d, row_residual))
            previous, size = size, largest(residual * self._scale)
            if not enough < size < LEAST_REFINEMENT_GAIN * previous:
                balanced = size <= enough and is_finite(solution)
                break
        dual_residual = pull if exact is not None else pull + hessian.b * d
        return Step(d, sigma, Jd, moved, dual_residual, balanced)
