"""What the numerical layers see of a problem: min f(x) with lower <= (x, c(x)) <= upper, already scaled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ._lazy import lazy
from ._types import Array, Indices
from ._vectors import same

BLOCK_WIDTH = 16  # the most directions in one vector-mode sweep


class NotFinite(Exception):
    """A product with J failed, at a point where the derivatives had seemed finite."""


@dataclass(frozen=True)
class Scales:
    """What multiplies the user's f, x and g. Those of x are powers of two, so that bounds stay exact."""

    objective: float
    variables: Array
    rows: Array
    origin: Array | float = 0.0  # scaled; x is measured from here wherever its size counts

    @staticmethod
    def none(n: int, m: int) -> Scales:
        return Scales(1.0, np.ones(n), np.ones(m))

    @lazy
    def joined(self) -> Array:
        """Those of the variables and then the rows."""
        return np.concatenate((self.variables, self.rows))

    @lazy
    def of_variables(self) -> bool:
        return bool(np.count_nonzero(self.variables != 1))

    @lazy
    def of_rows(self) -> bool:
        return bool(np.count_nonzero(self.rows != 1))

    def equal(self, other: Scales) -> bool:
        return (
            self.objective == other.objective
            and same(self.variables, other.variables)
            and same(self.rows, other.rows)
            and (self.origin is other.origin or np.array_equal(self.origin, other.origin))
        )


class Evaluation(Protocol):
    """The model at one point x. Blocks hold one direction per row, at most BLOCK_WIDTH of them."""

    x: Array
    f: float
    c: Array
    finite: bool  # whether the values are
    cheap_slopes: bool  # False where slopes would cost a whole Jacobian

    def differentiable(self) -> bool:
        """Whether the values and the first derivatives are finite."""

    def slopes(self, d: Array) -> tuple[float, Array]:
        """grad f . d and J d."""

    def gradient(self, y: Array) -> Array:
        """grad f + J'y."""

    def forward(self, v: Array) -> Array:
        """J v, for one direction or a block."""

    def reverse(self, y: Array) -> Array:
        """J'y, for one direction or a block."""

    def row_sizes(self, weights: Array | None = None) -> Array:
        """The size of each row of J diag(weights), exact or estimated. By default, of the movable columns."""

    def column_sizes(self, weights: Array) -> Array:
        """The size of each column of diag(weights) J."""


class JacobianEvaluation(Evaluation, Protocol):
    """An evaluation that also holds J: its entries in the order of the `Pattern`, and J itself if dense."""

    @property
    def entries(self) -> Array: ...

    @property
    def matrix(self) -> Array: ...


@dataclass(frozen=True)
class Pattern:
    """The row and column of each entry of an m by n matrix, sorted by row and then by column."""

    n: int
    m: int
    rows: Indices
    columns: Indices


class Curvature(Protocol):
    def __call__(self, x: Array, y: Array, d: Array) -> tuple[Array, Array]:
        """grad f + J'y at x, and its derivative along d: a Hessian-vector product."""


class SecondDerivatives(Protocol):
    pattern: Pattern  # of the Lagrangian's Hessian, below its diagonal

    def __call__(self, x: Array, y: Array, objective: float) -> tuple[Array, Array]:
        """With this weight on f: its diagonal, and the entries of the pattern."""


class Model(Protocol):
    """The functions of a problem, under its present scales."""

    n: int
    m: int
    has_objective: bool
    scales: Scales

    def evaluate(self, x: Array, direction: Array | None = None) -> Evaluation:
        """`direction` announces a call of `slopes`, so that one sweep can serve both."""

    def rescale(self, point: Evaluation, scales: Scales) -> Evaluation:
        """Set the scales, and return `point` under them."""
