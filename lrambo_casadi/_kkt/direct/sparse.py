"""The direct step from a factor of [[b + H, J'], [J, -delta]].

That holds L implicitly: J J' itself would fill in at one dense column. Idle rows and fixed columns are zeroed
in place, so one pattern and one ordering serve every solve. The low-rank part of B enters through its Schur
complement. Refinement takes the regularisation out again.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_matrix

from ..._model import Pattern
from ..._types import Array
from ..._vectors import largest
from ..base import REGULARISATION, ZERO_ROW, Step, fixed_share
from .libraries import Fill, choose_library
from .system import LEAST_REFINEMENT_GAIN, REFINED, System

# Without pivoting, rounding errors grow by the inverse of the smallest pivot.
UNPIVOTED_CORNER = 1e-11
UNPIVOTED_EXACT_CORNER = 1e-11
UNPIVOTED_DIAGONAL = 1e-9  # times the typical curvature
# An unregularised factor weights the rows, so that its pivots come from J and never form J J'.
ROW_WEIGHT = 1e6
NO_CORNER = 1e-30


class Layout:
    """The upper triangle by columns. Each holds a row of H or of J, and then the diagonal."""

    def __init__(self, jacobian: Pattern, hessian: Pattern | None) -> None:
        self.jacobian, n = jacobian, jacobian.n
        self.size = size = n + jacobian.m
        self.columns, self.rows = n + jacobian.rows, jacobian.columns
        if hessian is not None:
            self.columns = np.concatenate((hessian.rows, self.columns))
            self.rows = np.concatenate((hessian.columns, self.rows))
        self.entry_places = np.arange(len(self.rows)) + self.columns
        self._starts = np.concatenate(([0], np.cumsum(np.bincount(self.columns, minlength=size) + 1)))
        self.diagonal_places = self._starts[1:] - 1

    @cached_property
    def upper(self) -> csc_matrix:
        indices = np.empty(self.size + len(self.rows), dtype=np.intp)
        indices[self.entry_places], indices[self.diagonal_places] = self.rows, np.arange(self.size)
        return csc_matrix((np.ones(len(indices)), indices, self._starts), shape=(self.size, self.size))

    @cached_property
    def fill(self) -> Fill:
        return Fill(self.upper)


class Augmented:
    """Unless `regularised`, it needs independent rows, and is accurate however ill-conditioned they are."""

    def __init__(self, layout: Layout, pivoting: bool = False, regularised: bool = True) -> None:
        self._layout, self._regularised = layout, regularised
        self._library = choose_library(layout.upper, layout.fill, pivoting)
        self.pivots = self._library.pivots
        self._weights: Array | None = None

    def factor(self, system: System) -> bool:
        layout, hessian, exact = self._layout, system.hessian, system.hessian.exact
        self._system, self._included = system, np.concatenate((system.free, system.rows))
        n, pattern, entries = layout.jacobian.n, layout.jacobian, system.point.entries
        diagonal = stiffness = system.diagonal
        if exact is not None:
            diagonal = diagonal + exact.diagonal + exact.shift
            stiffness = np.maximum(np.abs(diagonal), hessian.gamma)
            if not self.pivots:
                diagonal += UNPIVOTED_DIAGONAL * hessian.gamma
        squares = entries * entries
        if np.count_nonzero(system.free) < n:
            squares = np.where(system.free.take(pattern.columns), squares, fixed_share(squares))
        squares /= stiffness.take(pattern.columns)
        lengths = np.bincount(pattern.rows, squares, pattern.m) + ZERO_ROW / hessian.gamma
        corner = self._corner(exact is not None) * lengths
        if system.softness is not None:
            corner += system.softness
            lengths += system.softness
        scale = np.concatenate((stiffness, lengths)) ** -0.5
        self._scale = scale * self._included
        pivots = np.where(
            self._included, np.concatenate((diagonal, -corner)), np.concatenate((stiffness, -lengths))
        )
        if exact is not None:
            entries = np.concatenate((exact.entries, entries))
        factors = self._included
        if self.pivots:
            if not self._regularised:
                scale[n:] *= ROW_WEIGHT
            self._weights = factors = scale * self._included
            pivots *= scale * scale
        values = np.empty(layout.size + len(entries))
        if self.pivots or np.count_nonzero(factors) < layout.size:
            entries = entries * (factors.take(layout.rows) * factors.take(layout.columns))
        values[layout.entry_places] = entries
        values[layout.diagonal_places] = pivots
        convex = exact is None or (not self.pivots and exact.is_dominant(diagonal, system.free))
        positive = self._library.factor(values, count=not convex)
        if len(hessian.U):
            self._responses = responses = np.zeros((len(hessian.U), layout.size))
            responses[:, :n] = hessian.U
            for response in responses:
                response[:] = self._solve(response)
            self._schur, self._pivots, _ = dgetrf(hessian.M + responses[:, :n].dot(hessian.U.T))
        return positive >= n or (convex and (positive >= 0 or exact is None))

    def release(self) -> None:
        self._library.release()

    def _corner(self, exact: bool) -> float:
        if self.pivots:
            return REGULARISATION if self._regularised else NO_CORNER
        return UNPIVOTED_EXACT_CORNER if exact else UNPIVOTED_CORNER

    def _solve(self, b: Array) -> Array:
        if self._weights is None:
            return self._library.solve(b * self._included)
        return self._library.solve(b * self._weights) * self._weights

    def apply(self, gradient: Array, fixed_step: Array, target: Array, refinements: int) -> Step:
        system, n = self._system, len(gradient)
        point, hessian, softness = system.point, system.hessian, system.softness
        U, exact = hessian.U, hessian.exact
        solution = np.concatenate((fixed_step, np.zeros(len(target))))
        d, sigma, t = solution[:n], solution[n:], np.zeros(len(U))
        residual = np.concatenate((-gradient, target))
        if np.count_nonzero(d):
            residual[n:] -= point.forward(d)
            if exact is not None:
                residual[:n] -= exact.dot(d)
        size = largest(residual * self._scale)
        enough = REFINED * size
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
            gap = target - Jd if softness is None else target - Jd + softness * sigma
            residual = np.concatenate((-pull - system.diagonal * d, gap))
            previous, size = size, largest(residual * self._scale)
            if not enough < size < LEAST_REFINEMENT_GAIN * previous:
                break
        return Step(d, sigma, Jd, moved, pull + hessian.b * d)
