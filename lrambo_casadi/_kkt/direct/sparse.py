"""The direct step for sparse Jacobians, through qdldl.

It factors [[b, J'], [J, -delta]], which holds L implicitly: J J' itself would fill in at one dense column.
Idle rows and fixed columns are zeroed in place, so one pattern and one ordering serve every solve. The
low-rank part of B enters through its Schur complement.
"""

from __future__ import annotations

import numpy as np
import qdldl
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_matrix

from ..._model import Pattern
from ..._types import Array, Mask
from ..._vectors import largest
from ..base import FIXED_WEIGHT, ZERO_ROW, Step
from .solver import LEAST_REFINEMENT_GAIN, REFINED, DirectSolver

# Larger than the dense solver's: without pivoting, rounding errors grow by its inverse.
REGULARISATION = 1e-11


class SparseSolver(DirectSolver):
    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        n, m, count = pattern.n, pattern.m, len(pattern.rows)
        # Column n + i of the upper triangle holds row i of J and then the diagonal.
        self._entry_places = n + np.arange(count) + pattern.rows
        ends = n + np.cumsum(np.bincount(pattern.rows, minlength=m) + 1)
        self._diagonal_places = ends - 1
        indices = np.empty(n + m + count, dtype=np.intp)
        indices[:n] = np.arange(n)
        indices[self._entry_places] = pattern.columns
        indices[self._diagonal_places] = n + np.arange(m)
        values = np.zeros(len(indices))
        values[:n], values[self._diagonal_places] = 1.0, -1.0
        self._matrix = csc_matrix((values, indices, np.r_[np.arange(n + 1), ends]), shape=(n + m, n + m))
        self._factor = qdldl.Solver(self._matrix, upper=True)

    def factor(self, free: Mask, rows: Mask, diagonal: Array, softness: Array | None) -> None:
        pattern, hessian, entries = self._pattern, self.hessian, self.point.entries
        n, m = pattern.n, pattern.m
        self._free, self._rows, self._diagonal, self._softness = free, rows, diagonal, softness
        weights = ((free + FIXED_WEIGHT) / diagonal).take(pattern.columns)
        lengths = np.bincount(pattern.rows, entries * entries * weights, m) + ZERO_ROW / hessian.gamma
        corner = REGULARISATION * lengths
        if softness is not None:
            corner += softness
            lengths += softness
        self._scale = np.concatenate((free / np.sqrt(diagonal), rows / np.sqrt(lengths)))
        values = self._matrix.data
        values[:n] = diagonal
        values[self._entry_places] = entries * (free.take(pattern.columns) & rows.take(pattern.rows))
        values[self._diagonal_places] = -corner
        self._factor.update(self._matrix, upper=True)
        if len(hessian.U):
            self._responses = responses = np.zeros((len(hessian.U), n + m))
            responses[:, :n] = hessian.U * free
            for response in responses:
                response[:] = self._factor.solve(response)
            self._schur, self._pivots, _ = dgetrf(hessian.M + responses[:, :n].dot(hessian.U.T))

    def apply(self, gradient: Array, fixed_step: Array, target: Array, refinements: int) -> Step:
        point, U, M = self.point, self.hessian.U, self.hessian.M
        n = len(gradient)
        included = np.concatenate((self._free, self._rows))
        solution = np.concatenate((fixed_step, np.zeros(len(target))))
        d, sigma, t = solution[:n], solution[n:], np.zeros(len(U))
        Jd = point.forward(d) if np.count_nonzero(d) else np.zeros(len(target))
        residual = np.concatenate((-gradient, target - Jd))
        size = largest(residual * self._scale)
        enough = REFINED * size
        for remaining in range(refinements, -1, -1):
            solution += self._factor.solve(residual * included)
            if len(U):
                correction = dgetrs(self._schur, self._pivots, U.dot(d) - M.dot(t))[0]
                solution -= correction.dot(self._responses)
                t += correction
            Jd, moved = point.forward(d), gradient + point.reverse(sigma)
            pull = moved + t.dot(U)
            if not remaining:
                break
            gap = target - Jd if self._softness is None else target - Jd + self._softness * sigma
            residual = np.concatenate((-pull - self._diagonal * d, gap))
            previous, size = size, largest(residual * self._scale)
            if not enough < size < LEAST_REFINEMENT_GAIN * previous:
                break
        return Step(d, sigma, Jd, moved, pull + self.hessian.b * d)
