"""What the numerical layers see of a problem: min f(x) with lower <= (x, c(x)) <= upper, already scaled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ._types import Array, Indices

BLOCK_WIDTH = 16  # the most directions in one vector-mode sweep


class Evaluation(Protocol):
    """The model at one point x. Blocks hold one direction per row, at most BLOCK_WIDTH of them."""

    x: Array
    f: float
    c: Array
    finite: bool

    def slopes(self, d: Array) -> tuple[float, Array]:
        """grad f . d and J d."""

    def gradient(self, y: Array) -> Array:
        """grad f + J'y."""

    def forward(self, v: Array) -> Array:
        """J v, for one direction or a block."""

    def reverse(self, y: Array) -> Array:
        """J'y, for one direction or a block."""

    def row_sizes(self) -> Array:
        """The size of each row of J, exact or estimated."""


class JacobianEvaluation(Evaluation, Protocol):
    """An evaluation that also holds J: its entries in the order of the `Pattern`, and J itself if dense."""

    entries: Array
    matrix: Array


@dataclass(frozen=True)
class Pattern:
    """The row and column of each entry of J, sorted by row and then by column."""

    n: int
    m: int
    rows: Indices
    columns: Indices


class Curvature(Protocol):
    def __call__(self, x: Array, y: Array, d: Array) -> tuple[Array, Array]:
        """grad f + J'y at x, and its derivative along d: a Hessian-vector product."""


class Model(Protocol):
    """The functions of a problem. The scales multiply f and c, and change only before the first iteration."""

    n: int
    m: int
    objective_scale: float
    row_scale: Array

    def evaluate(self, x: Array, direction: Array | None = None) -> Evaluation:
        """`direction` announces a call of `slopes`, so that one sweep can serve both."""

    def rescale(self, point: Evaluation, objective_scale: float, row_scale: Array) -> Evaluation:
        """Set the scales, and return the unscaled `point` under them."""
