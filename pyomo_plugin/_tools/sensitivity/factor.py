"""Solves a KKT system that may be singular, and tells which unknowns it leaves open.

The factor is that of K + D, where D is a tiny diagonal with the signs of a saddle point. Refinement against K
then converges to a solution wherever there is one. From a random start and with no right-hand side, it keeps
just the part in K's null space.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lrambo_casadi._types import Array, Mask

# All of these hold for the equilibrated matrix. An eigenvalue below the shift counts as zero.
SHIFT = 1e-13
EQUILIBRATIONS, REFINEMENTS = 12, 12
# Of a random start of size 1, more than this survives only in the null space.
SURVIVES = 1e-6
# A singular system has no solution if its residual stays above this share of the right-hand side.
UNSOLVED = 1e-6
# An unknown below this share of the largest is rounding.
NEGLIGIBLE = 1e-11
PROBES, SEED = 2, 0


class Factor:
    """The first `variables` unknowns are primal. `undetermined` marks those that the null space moves."""

    def __init__(self, matrix: sparse.spmatrix, variables: int) -> None:
        size = matrix.shape[0]
        self._rows, self._columns, self._matrix = _equilibrated(sparse.coo_matrix(matrix))
        shifts = sparse.diags(np.where(np.arange(size) < variables, SHIFT, -SHIFT))
        self._factor = splu(sparse.csc_matrix(self._matrix + shifts))
        probes = np.random.default_rng(SEED).standard_normal((size, PROBES))
        self.undetermined: Mask = np.abs(self._refined(probes, np.zeros_like(probes))).max(axis=1) > SURVIVES

    def solve(self, right: Array) -> tuple[Array, Mask]:
        """A solution for each column, and the equations that none can meet."""
        scaled = self._rows[:, None] * right
        solution = self._refined(np.zeros_like(scaled), scaled)
        residuals = np.abs(scaled - self._matrix @ solution)
        unmet = (residuals > UNSOLVED * np.abs(scaled).max(axis=0)).any(axis=1) & self.undetermined
        return self._columns[:, None] * solution, unmet

    def significant(self, solution: Array) -> Mask:
        scaled = np.abs(solution) / self._columns[:, None]
        return np.asarray(scaled > NEGLIGIBLE * scaled.max(axis=0))

    def _refined(self, solution: Array, right: Array) -> Array:
        for _ in range(REFINEMENTS):
            solution = solution + self._factor.solve(right - self._matrix @ solution)
        return solution


def _equilibrated(matrix: sparse.coo_matrix) -> tuple[Array, Array, sparse.csr_matrix]:
    """Ruiz's iteration: the factors of rows and columns, and the matrix whose largest entries are near 1."""
    rows, columns, entries = np.ones(matrix.shape[0]), np.ones(matrix.shape[1]), matrix.data
    for _ in range(EQUILIBRATIONS):
        sizes = np.abs(entries)
        for factors, indices in ((rows, matrix.row), (columns, matrix.col)):
            largest = np.zeros(len(factors))
            np.maximum.at(largest, indices, sizes)
            factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
        entries = matrix.data * rows[matrix.row] * columns[matrix.col]
    return rows, columns, sparse.csr_matrix((entries, (matrix.row, matrix.col)), matrix.shape)
