"""Solve the quadratic subproblem, starting from a working set.

Block passes come first. Two methods that cannot cycle stand behind them: the interior iteration for large
problems whose KKT solver keeps a factor, and dual passes for all others.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._iterate import Bounds, Iterate
from .._kkt.base import KKTSolver
from .._types import Array
from .._vectors import largest
from .approximate import solve_on_approximation
from .block import block_passes
from .dual import dual_passes
from .interior import interior_direction
from .passes import ACTIVE, FIRST_PENALTY, QPResult, QPStatus, Subproblem

FEASIBILITY_SHARE = 1e-4  # of the violation tolerance, which a linearised row may use up
STATIONARY = 1e-4  # a step under B = I that may be no more than the error of an earlier solve
LARGE = 60  # variables from which the interior iteration is quicker than dual passes


def equalities_only(bounds: Bounds) -> Array:
    return ACTIVE * ~bounds.inequality


def working_set_from(iterate: Iterate, y: Array) -> Array:
    """Active is whatever has a multiplier larger than its slack."""
    working_set = np.where(y > iterate.upper, ACTIVE, 0.0) * (y > 0) - ACTIVE * (
        (y < iterate.lower) & (y < 0)
    )
    working_set[~iterate.bounds.inequality] = ACTIVE
    return working_set


class QPSolver:
    """For one set of bounds. It abandons a subproblem once `over_budget` says so."""

    def __init__(
        self,
        kkt: KKTSolver,
        bounds: Bounds,
        tol: float,
        check_limits: Callable[[], None],
        over_budget: Callable[[], bool] = lambda: False,
    ) -> None:
        self._kkt, self._n = kkt, bounds.n
        self._check_limits, self._over_budget = check_limits, over_budget
        self._tolerance = FEASIBILITY_SHARE * np.concatenate(
            (np.zeros(bounds.n) + tol, np.minimum(bounds.tolerance, tol))
        )

    def solve(
        self,
        iterate: Iterate,
        working_set: Array,
        penalty: float,
        exact: bool = False,
        blocks_only: bool = False,
        stabilisation: Array | None = None,
    ) -> QPResult:
        """Unless `exact`, an iterative KKT solve may stop early. `blocks_only` allows only block passes.

        `stabilisation` times the squared lengths of the rows is their delta, if the KKT solver wants one.
        """
        kkt = self._kkt

        def solve_by(solver: KKTSolver, start: Array, exact: bool) -> QPResult:
            squares = None if stabilisation is None else kkt.row_squares()
            delta = None if squares is None or stabilisation is None else stabilisation * squares
            return self._solve(self._pose(solver, iterate, penalty, delta), start, exact, blocks_only)

        if kkt.approximating() is None:
            qp = solve_by(kkt, working_set, exact)
        if (stored := kkt.approximating()) is not None:  # it may have become so between two passes
            on_A = partial(solve_by, stored.passes, exact=True)
            qp = solve_on_approximation(on_A, stored, iterate, working_set, exact)
        return qp

    def estimate_multipliers(self, iterate: Iterate, penalty: float) -> Array:
        """Of the rows, with all active that is at its bound. Only if that leaves no step is the QP solved."""
        near = self._tolerance / FEASIBILITY_SHARE
        working_set = np.where(iterate.upper <= near, ACTIVE, np.where(iterate.lower >= -near, -ACTIVE, 0.0))
        direction = self._pose(self._kkt, iterate, penalty).take_pass(working_set, iterate.multipliers, False)
        if largest(direction.change[: self._n]) <= STATIONARY:
            direction = self.solve(iterate, working_set, penalty).direction
        return direction.y[self._n :]

    def _pose(
        self, kkt: KKTSolver, iterate: Iterate, penalty: float, delta: Array | None = None
    ) -> Subproblem:
        def over_budget() -> bool:
            return self._over_budget() or kkt.approximating() is not None

        return Subproblem(kkt, iterate, penalty, self._tolerance, self._check_limits, over_budget, delta)

    def _solve(self, problem: Subproblem, working_set: Array, exact: bool, blocks_only: bool) -> QPResult:
        factoring, y = self._kkt.factoring(), problem.iterate.multipliers
        # Dependent rows keep their share of the multipliers, so those of the size of a penalty are dropped.
        base = y if largest(y) < FIRST_PENALTY else np.zeros(len(y))
        direction, settled = block_passes(
            problem, working_set, base, exact or factoring is not None, blocks_only
        )
        status = QPStatus.SOLVED
        if settled:
            pass
        elif blocks_only:
            status = QPStatus.UNSETTLED
        elif factoring is not None and self._n > LARGE:
            direction = interior_direction(problem, factoring)
        elif found := dual_passes(problem, direction):
            direction = found
        else:
            status = QPStatus.ABANDONED
        if status is QPStatus.SOLVED:
            working_set = direction.working_set
        if problem.delta is not None:
            direction.delta = problem.delta
            direction.change[self._n :] += problem.delta * (direction.y[self._n :] - y)
        return QPResult(status, direction, working_set, problem.penalty, problem.passes, settled)
