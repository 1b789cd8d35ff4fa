"""The inner loop: find the working set of the subproblem, starting from the last one.

Block passes come first. Two methods that cannot cycle stand behind them: the interior iteration for large
problems whose KKT solver keeps a factor, and dual passes for all others.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._kkt.base import KKTSolver
from .._types import Array
from .._vectors import largest
from .block import block_passes
from .dual import dual_passes
from .interior import interior_direction
from .iterate import Bounds, Iterate
from .passes import FIRST_PRICE, HELD, Direction, Subproblem

FEASIBILITY_SHARE = 1e-4  # of the violation tolerance, which a linearised row may use up
STATIONARY = 1e-4  # a step under B = I that may be no more than the error of an earlier solve
LARGE = 60  # variables from which the interior iteration is quicker than dual passes


class Unsettled(Exception):
    """The working set is too far off for block passes."""


class InnerLoop:
    def __init__(self, kkt: KKTSolver, bounds: Bounds, tol: float, check_limits: Callable[[], None]) -> None:
        self._kkt, self._bounds, self._check_limits = kkt, bounds, check_limits
        self._n = bounds.n
        self._tolerance = FEASIBILITY_SHARE * np.concatenate(
            (np.zeros(bounds.n) + tol, np.minimum(bounds.tolerance, tol))
        )
        self.state = HELD * ~bounds.inequality
        self.exact = False  # whether iterative KKT solves must run to full accuracy
        self.passes = 0
        self.settled = True  # whether block passes confirmed the last working set
        self.has_factor = False  # whether the last one made is that of the last direction's working set
        self.impatient = False  # whether to raise Unsettled in place of a long search for the working set

    def guess(self, iterate: Iterate, y: Array) -> None:
        """Take the first working set from multipliers: active is what pushes harder than it is far away."""
        self.state = np.where(y > iterate.upper, HELD, 0.0) * (y > 0) - HELD * ((y < iterate.lower) & (y < 0))
        self.state[~self._bounds.inequality] = HELD

    def estimate_multipliers(self, iterate: Iterate, nu: float) -> Direction:
        """Hold whatever is at its bound. Only if that leaves no step is the subproblem worth solving."""
        near = self._tolerance / FEASIBILITY_SHARE
        state = np.where(iterate.upper <= near, HELD, np.where(iterate.lower >= -near, -HELD, 0.0))
        direction = self._pose(iterate, nu, 0.0).take_pass(state, iterate.multipliers, False)
        if largest(direction.change[: self._n]) > STATIONARY:
            return direction
        self.state = state
        return self.solve(iterate, nu)

    def solve(self, iterate: Iterate, nu: float) -> Direction:
        return self._solve(self._pose(iterate, nu, 0.0))

    def solve_soft(self, iterate: Iterate) -> Direction:
        """Charge half the squared violation instead of nu times it. The multipliers must be zero."""
        violated = np.concatenate((np.zeros(self._n), iterate.excess))
        self.state = HELD * np.sign(np.where(violated != 0, violated, self.state))
        return self._solve(self._pose(iterate, np.inf, 1.0))

    def _pose(self, iterate: Iterate, nu: float, softness: float) -> Subproblem:
        return Subproblem(self._kkt, self._bounds, iterate, nu, softness, self._tolerance, self._begin_pass)

    def _begin_pass(self) -> None:
        self._check_limits()
        self.passes += 1

    def _solve(self, problem: Subproblem) -> Direction:
        factoring, base = self._kkt.factoring(), self._base(problem.iterate)
        exact, hasty = self.exact or factoring is not None, self.impatient
        direction, finished = block_passes(problem, self.state, base, exact, hasty)
        self.has_factor = self.settled = finished
        if not finished:
            if self.impatient and not problem.softness:
                raise Unsettled
            if factoring is not None and self._n > LARGE and not problem.softness:
                direction, self.settled = interior_direction(problem, factoring)
            else:
                direction = dual_passes(problem, direction)
        self.state = direction.state
        return direction

    @staticmethod
    def _base(iterate: Iterate) -> Array:
        """Dependent rows keep their share of the multipliers, so those of the size of a price are dropped."""
        y = iterate.multipliers
        return y if largest(y) < FIRST_PRICE else np.zeros(len(y))
