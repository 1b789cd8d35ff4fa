"""The libraries that factor a symmetric matrix, behind one face, and the choice among them by its structure.

qdldl does not pivot, and is up to ten times quicker than feral where the factor is thin, as along a
trajectory or a network. feral pivots and works on dense blocks, which pays for three-dimensional meshes.
It has no wheel for some platforms. There SciPy's SuperLU pivots in its place, more slowly.
"""

from __future__ import annotations

from functools import cache
from typing import Any, Protocol

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy.linalg.lapack import dsytrf, dsytrs
from scipy.sparse import csc_matrix
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..._limits import require_dense_storage
from ..._sparse import starts_of
from ..._types import Array, Indices

SMALL = 100  # unknowns up to which LAPACK is quickest
FEW_OPERATIONS = 1e9  # of a factorisation, below which no analysis of the fill is worth its time
WIDE = 150.0  # operations per entry of the factor, from which dense blocks pay
ORDERING = "amf"  # of feral: a fifth less fill than "amd" on meshes. Fill is counted by qdldl's, "amd".
COARSE = 10  # binary digits between the sizes that the analysis of a thin factor tells apart
NUMBERS_PER_ENTRY = 4  # of the factor: its value and index, and the fronts that make it
# To count without pivoting, a smaller diagonal entry of the scaled matrix becomes this,
LEAST_DIAGONAL = 1e-9
LEAST_CORNER = 1e-11  # or if it is negative, this share of its row's squared length


@cache
def _has_feral() -> bool:
    try:
        import feral  # noqa: F401
    except ImportError:
        return False
    return True


class Triangle:
    """The pattern of an upper triangle, sorted by column and then by row."""

    def __init__(self, size: int, rows: Indices, columns: Indices) -> None:
        self.size, self.rows, self.columns = size, rows, columns
        self.starts = starts_of(columns, size)

    def matrix(self, values: NDArray[Any]) -> csc_matrix:
        return csc_matrix((values, self.rows, self.starts), shape=(self.size, self.size), copy=True)


class Library(Protocol):
    pivots: bool

    def factor(self, values: Array, count: bool = True) -> int:
        """Take new values of the upper triangle. Returns the positive eigenvalues, or -1 on a breakdown.

        Unless asked to `count` them, it may return 0.
        """

    def solve(self, b: Array) -> Array: ...

    def release(self) -> None:
        """Drop whatever must not pass to another thread."""
        return None


class Lapack(Library):
    pivots = True

    def __init__(self, upper: Triangle) -> None:
        self._size, self._places = upper.size, upper.columns * upper.size + upper.rows

    def factor(self, values: Array, count: bool = True) -> int:
        flat = np.zeros(self._size**2)
        flat[self._places] = values
        self._factor, self._pivots, singular = dsytrf(flat.reshape(self._size, -1).T, overwrite_a=True)
        # Bunch and Kaufman's blocks of two have one eigenvalue of each sign.
        pairs = zip(self._pivots.tolist(), self._factor.diagonal().tolist(), strict=True)
        return -1 if singular else sum([1 if pivot < 0 else 2 * (value > 0) for pivot, value in pairs]) // 2

    def solve(self, b: Array) -> Array:
        return dsytrs(self._factor, self._pivots, b)[0]


class Qdldl(Library):
    pivots = False

    def __init__(self, upper: Triangle) -> None:
        self._matrix = upper.matrix(np.ones(len(upper.rows)))
        self._solver: Any = None

    def factor(self, values: Array, count: bool = True) -> int:
        self._matrix.data = values
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            else:
                self._solver.update(self._matrix, upper=True)
        except (RuntimeError, ValueError):
            return -1
        return int(np.count_nonzero(self._solver.factors()[1] > 0)) if count else 0  # it copies the factor

    def solve(self, b: Array) -> Array:
        return np.full(len(b), np.nan) if self._solver is None else self._solver.solve(b)


class Feral(Library):
    """It takes the lower triangle, which is the upper one with all unknowns in reverse order."""

    pivots = True

    def __init__(self, upper: Triangle, thin: bool = False) -> None:
        import feral

        self._feral, self._failed, self._thin = feral, True, thin
        self._solver: Any = None
        size, entries = upper.size, len(upper.rows)
        starts, rows = entries - upper.starts[::-1], size - 1 - upper.rows[::-1]
        self._matrix = feral.CscMatrix(size, starts.astype(np.int64), rows.astype(np.int64), np.ones(entries))

    def column_counts(self) -> Array:
        """Those of the factor, from the pattern alone."""
        return np.asarray(self._feral.analyze(self._matrix, ordering="amd").col_counts, dtype=float)

    def factor(self, values: Array, count: bool = True) -> int:
        if self._solver is None:
            self._solver = self._feral.Solver(parallel=False, scaling="none", ordering=ORDERING)
            if self._thin:
                # The analysis matches rows by the first values, in quadratic time if those vary smoothly.
                mantissas, exponents = np.frexp(values)
                self.factor(np.ldexp(np.sign(mantissas), (exponents + COARSE // 2) // COARSE * COARSE))
        try:
            inertia = self._solver.factor(self._matrix.set_values(values[::-1].copy()))[1]
        except (self._feral.FeralError, ValueError):
            inertia = None
        self._failed = inertia is None
        return -1 if inertia is None else inertia.n_pos

    def solve(self, b: Array) -> Array:
        return np.full(len(b), np.nan) if self._failed else self._solver.solve(b[::-1].copy())[::-1]

    def release(self) -> None:
        """feral's solver panics in any thread but the one that made it."""
        self._solver, self._failed = None, True


class SuperLu(Library):
    """L U tells nothing of the eigenvalues, so qdldl counts those of a slightly regularised matrix."""

    pivots = True

    def __init__(self, upper: Triangle) -> None:
        self._upper, self._counter = upper, Qdldl(upper)
        self._on_diagonal = upper.rows == upper.columns
        self._factor: Any = None

    def factor(self, values: Array, count: bool = True) -> int:
        self._factor = None
        half = self._upper.matrix(np.where(self._on_diagonal, values / 2, values))
        whole = half + half.T  # without the zeros of inactive rows
        if not np.isfinite(values).all() or not np.diff(whole.indptr).all():
            return -1
        try:
            self._factor = splu(whole)
        except RuntimeError:
            return -1
        if not count:
            return 0
        squares = np.asarray(whole.multiply(whole).sum(axis=0)).ravel()[self._upper.columns]
        least = np.where(np.signbit(values), -LEAST_CORNER * np.maximum(squares, 1.0), LEAST_DIAGONAL)
        is_tiny = self._on_diagonal & (np.abs(values) < LEAST_DIAGONAL)
        return self._counter.factor(np.where(is_tiny, least, values))

    def solve(self, b: Array) -> Array:
        return np.full(len(b), np.nan) if self._factor is None else self._factor.solve(b)


class Fill:
    """A bound on the entries of the factor and on the operations that make it, found before any is made."""

    def __init__(self, upper: Triangle) -> None:
        size = upper.size
        self.entries, self.operations, self.wide = size**2 / 2, size**3 / 3, False
        self.counted_operations = 0.0  # where the bound was too large to go by
        if self.operations > FEW_OPERATIONS:
            self._count(_envelope(upper))
        # Only feral counts them without making the factor.
        self.is_rough = self.operations > FEW_OPERATIONS and not _has_feral()
        if self.operations > FEW_OPERATIONS and not self.is_rough:
            self._count(Feral(upper).column_counts())
            self.counted_operations = self.operations
            self.wide = self.operations > WIDE * self.entries

    def _count(self, lengths: Array) -> None:
        self.entries, self.operations = float(lengths.sum()), float(lengths.dot(lengths))


def _envelope(upper: Triangle) -> Array:
    """The length of each row of a banded factor, with the densest rows last."""
    size, rows, columns = upper.size, upper.rows, upper.columns
    dense = np.diff(upper.starts) + np.bincount(rows, minlength=size) > np.sqrt(size)
    thin = upper.matrix(~(dense[rows] | dense[columns]))
    thin.eliminate_zeros()
    place = np.empty(size, dtype=np.intp)
    place[reverse_cuthill_mckee(thin)] = np.arange(size)
    place[dense] = size + np.arange(np.count_nonzero(dense))
    ends, lengths = (place[rows], place[columns]), np.zeros(2 * size, dtype=np.intp)
    np.maximum.at(lengths, np.maximum(*ends), np.abs(ends[0] - ends[1]) + 1)
    # A dense row adds one entry to each column, and so only a constant to each column's work.
    return np.add(lengths[:size], np.count_nonzero(dense), dtype=float)


def choose_library(upper: Triangle, fill: Fill, pivoting: bool) -> Library:
    if upper.size <= SMALL:
        return Lapack(upper)
    if not fill.is_rough:  # or a factor that fits with ease could be refused
        what = f"the sparse factor, with about {int(fill.entries):,} entries,"
        require_dense_storage(int(NUMBERS_PER_ENTRY * fill.entries), what, "hessian=lsr1 or kkt=seminormal")
    if not (pivoting or fill.wide):
        return Qdldl(upper)
    return Feral(upper, thin=not fill.wide) if _has_feral() else SuperLu(upper)
