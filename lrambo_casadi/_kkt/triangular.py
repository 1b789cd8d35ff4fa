"""A triangular factor R = L' of a Gram matrix: solves with it, and a way to it that squares no condition."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dtpqrt

from .._types import Array
from .._vectors import length
from .base import REGULARISATION

FINE_REGULARISATION = 1e-28  # in place of REGULARISATION, for an orthogonal factorisation
RESOLVED = 100.0  # times the regularisation: an eigenvalue that it leaves as it is
INVERSE_ITERATIONS = 2
REFLECTORS = 32  # in one block of LAPACK's


def solve_lower(R: Array, b: Array) -> Array:
    """L^-1 b, for a vector or for each row of a block."""
    return dtrsv(R.T, b, lower=1) if b.ndim == 1 else dtrsm(1.0, R.T, b.T, lower=1).T


def solve_upper(R: Array, b: Array) -> Array:
    """L'^-1 b."""
    return dtrsv(R.T, b, lower=1, trans=1)


def orthogonal_factor(blocks: Iterable[Array], corner: Array) -> Array:
    """R with R'R = diag(corner) + the sum of X'X over the blocks, by reflections. Only R is kept."""
    R = np.asfortranarray(np.diag(np.sqrt(corner)))
    for X in blocks:
        if len(X):
            R = dtpqrt(0, min(REFLECTORS, len(R)), R, X, overwrite_a=True)[0]
    return np.ascontiguousarray(R * np.sign(R.diagonal())[:, None])


def least_eigenvalue(R: Array, squares: Array) -> float:
    """Of R'R with the rows scaled to length 1, by inverse iteration. It errs upwards."""
    lengths, v, growth = np.sqrt(squares), np.cos(np.arange(len(R)) ** 2), 1.0
    for _ in range(INVERSE_ITERATIONS):
        v = lengths * solve_upper(R, solve_lower(R, lengths * v / length(v)))
        growth = length(v)
    return 1 / growth


class Conditioning:
    """A factor that rests on its regularisation has rows that are dependent or ill-conditioned.

    An orthogonal one tells which. Each time that they prove dependent, twice as many factors pass unexamined.
    """

    def __init__(self) -> None:
        self.is_poor = False  # whether the last orthogonal factor showed independent rows
        self._patience, self._excused = 1, 0

    def doubts(self, R: Array, squares: Array) -> bool:
        if not len(R) or least_eigenvalue(R, squares) > RESOLVED * REGULARISATION:
            return False
        self._excused -= 1
        return self._excused < 0

    def accepts(self, orthogonal: Array, squares: Array) -> bool:
        self.is_poor = least_eigenvalue(orthogonal, squares) > RESOLVED * FINE_REGULARISATION
        if not self.is_poor:
            self._excused, self._patience = self._patience, 2 * self._patience
        return self.is_poor
