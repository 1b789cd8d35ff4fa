"""The equality-constrained step that every KKT solver computes.

    [ B    J' ] [ d     ]   [ -gradient ]   on the free variables
    [ J    0  ] [ sigma ] = [  target   ]   on the working rows

The other variables take a given step, and the other rows have sigma = 0. The zero block is in fact
-REGULARISATION times the diagonal of J B0^-1 J'. So dependent rows do no harm, and inconsistent ones show
as a huge sigma that points along the dependence.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._hessian.base import Compact
from .._model import Evaluation
from .._types import Array, Indices, Mask

REGULARISATION = 1e-13
FIXED_WEIGHT = 1e-4  # what a fixed variable adds to that diagonal, so that no row's entry vanishes
MAX_REFINEMENTS = 4
REFINED = 1e-10  # residual, relative to the size of the terms, that needs no refinement
ZERO_ROW = 1e-20  # stands for the squared length of a row without entries


def fixed_share(squares: Array) -> Array:
    """Of the squared entries of J. It is capped, since a fixed variable beside a pole has huge ones."""
    return np.minimum(FIXED_WEIGHT * squares, 1.0)


@dataclass(slots=True)
class Step:
    d: Array
    sigma: Array
    Jd: Array  # on all rows
    gradient: Array  # the given one plus J' sigma
    dual_residual: Array  # gradient + B d: zero on the free variables, minus the multiplier on the others
    balanced: bool = False  # whether the dual residual is known to meet the precision that was asked for


class Factoring(Protocol):
    """A solver that can add diagonals to the KKT matrix, and apply one factor many times."""

    hessian: Compact
    error: float  # of optimality at the point, if the caller has set it since the last move; steps do better

    def factor(
        self, free: Mask, rows: Mask, diagonal: Array, delta: Array | None, precision: float = REFINED
    ) -> None:
        """`diagonal` is b + barrier. The shift of an exact Hessian rises until the inertia is right.

        Steps are refined to this `precision`, and further if a row's residual exceeds its tolerance.
        """

    def apply(
        self,
        gradient: Array,
        fixed_step: Array,
        target: Array,
        refinements: int,
        row_tolerance: Array | None = None,
    ) -> Step:
        """Solve with the last factor. The step's `dual_residual` leaves the barrier out.

        A better factor is made if a row's residual exceeds its tolerance.
        """

    def holds_exact(self, free: Mask, rows: Mask) -> bool:
        """Whether the last factor is that of the exact Hessian alone, on this working set."""

    def is_convex(self, free: Mask, rows: Mask) -> bool:
        """Whether the exact Hessian, with its shift as it is, curves upwards on the working set."""

    def inverse(
        self, free: Mask, rows: Mask, factors: Array | None = None
    ) -> Callable[[Array], Array] | None:
        """For as many rows as free variables: the map from a target to d. None if J is singular.

        The `factors` multiply the entries of J.
        """

    def pairing(self, free: Mask, rows: Mask) -> Mask | None:
        """One entry of J in each row and column, with the largest product; or None."""


class Approximating(Protocol):
    """A solver that stores an approximation A of some rows of J."""

    @property
    def passes(self) -> KKTSolver:
        """The solver that takes A for J, and zero for the other rows."""

    @property
    def holds(self) -> Mask:
        """Which rows A has."""

    def sweep(self, rows: Indices) -> None:
        """Store the gradients of these rows, at one reverse sweep each."""

    def is_exact_on(self, rows: Mask) -> bool:
        """Whether they were swept at this point."""

    def meet_forward(self, v: Array, Jv: Array) -> None:
        """Update A so that it gives this product."""

    def meet_reverse(self, y: Array, JTy: Array) -> None:
        """Likewise. y is zero on the rows that A does not have."""

    def note_update(self, rows: Mask) -> None:
        """After products that showed a step on these rows to be unfit. Too many have the rows swept."""


class KKTSolver(Protocol):
    rebuilds: int  # how often a factor that is kept by updates was computed anew

    def factoring(self) -> Factoring | None:
        """This solver, if it can serve an interior iteration."""

    def approximating(self) -> Approximating | None:
        """This solver, if it stores an approximation of J on which passes can run."""
        return None

    def row_squares(self) -> Array | None:
        """About the diagonal of J B0^-1 J', if the subproblem is to be stabilised."""
        return None

    def reset(self) -> None:
        """Forget what earlier points taught."""

    def move_to(self, point: Evaluation, hessian: Compact) -> None:
        """Use this point's Jacobian and this Hessian from now on."""

    def reverse(self, y: Array) -> Array:
        """J'y, with the Jacobian that `solve` uses."""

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
        """`fixed_step` and `target` are zero where they do not apply.

        Unless `exact`, the rows may keep a residual to save work; the step's products are still true.
        With a `delta`, the rows read J d - delta * sigma = target.
        """
