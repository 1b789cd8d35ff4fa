"""One elastic quadratic subproblem, and a pass on it: the KKT system of one working set.

    min  grad f . d + d'B d / 2 + penalty * (violation of the linearised rows)   with d inside the bounds.

A working set has an entry for each variable and row: 0 if it is inactive, +-ACTIVE at its upper or lower
bound, and +-ELASTIC for a row that stays violated. An active variable is fixed; it never becomes a row.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from .._iterate import Iterate
from .._kkt.base import KKTSolver
from .._types import Array, Mask
from .._vectors import EPSILON, largest

ACTIVE, ELASTIC = 1.0, 2.0
MOST_NOISE = 1e-3  # share of the step up to which the error of a solve excuses a violation
ROW_SLIP, BOUND_SLIP = 0.3, 3e-3  # under stabilisation: shares of the violation, and of the step
ROUNDING = 4 * EPSILON
FIRST_PENALTY, MAX_PENALTY = 1e4, 1e10  # of a violated row, in the scaled problem


@dataclass(slots=True)
class Direction:
    """The outcome of a pass, and of the loop."""

    working_set: Array
    change: Array  # (d, J d)
    y: Array  # multipliers of the variables and the rows
    gradient: Array  # of the Lagrangian, under those row multipliers
    Bd: Array
    noise: float  # how far the working rows are from their targets
    elastic: bool
    delta: Array | None = None  # of the rows, if the subproblem was stabilised

    def objective_slope(self) -> float:
        n = len(self.gradient)
        return float(self.gradient.dot(self.change[:n]) - self.y[n:].dot(self.change[n:]))


class QPStatus(Enum):
    SOLVED = auto()
    UNSETTLED = auto()  # block passes did not find the working set, and no other method was allowed
    ABANDONED = auto()  # finishing would have cost more than it is worth


@dataclass(slots=True)
class QPResult:
    """Unless the subproblem is solved, `working_set` is the one that was given."""

    status: QPStatus
    direction: Direction
    working_set: Array
    penalty: float
    passes: int
    has_factor: bool  # whether the KKT solver's last factor is that of this working set


class Subproblem:
    def __init__(
        self,
        kkt: KKTSolver,
        iterate: Iterate,
        penalty: float,
        tolerance: Array,
        check_limits: Callable[[], None],
        over_budget: Callable[[], bool],
        delta: Array | None = None,
    ) -> None:
        """With a `delta`, passes take J d - delta * (the change of the multipliers) for J d."""
        self.kkt, self.bounds, self.iterate, self.n = kkt, iterate.bounds, iterate, iterate.bounds.n
        self.penalty, self.passes, self.delta = penalty, 0, delta
        self._check_limits, self.over_budget = check_limits, over_budget
        self.tolerance = tolerance
        margin = tolerance + ROUNDING * np.abs(iterate.values)
        self._floor, self._ceiling = iterate.lower - margin, iterate.upper + margin

    def begin_pass(self) -> None:
        self._check_limits()
        self.passes += 1

    def take_pass(self, working_set: Array, base: Array, exact: bool) -> Direction:
        """Solve for the change of the multipliers from `base`, which a dependent row keeps its share of."""
        self.begin_pass()
        n, iterate, elastic = self.n, self.iterate, largest(working_set) == ELASTIC
        active = np.abs(working_set) == ACTIVE if elastic else working_set.astype(bool)
        edge = np.where(active, np.where(np.signbit(working_set), iterate.lower, iterate.upper), 0.0)
        free, rows, gradient = ~active[:n], active[n:], iterate.gradient
        base = np.where(rows, base, working_set[n:] * (self.penalty / ELASTIC)) if elastic else base * rows
        shift = base - iterate.multipliers
        if np.count_nonzero(shift):
            gradient = gradient + self.kkt.reverse(shift)
        if self.delta is None:
            step = self.kkt.solve(free, rows, gradient, edge[:n], edge[n:], exact)
        else:
            target = edge[n:] + self.delta * shift * rows
            step = self.kkt.solve(free, rows, gradient, edge[:n], target, exact, self.delta)
            step.Jd = step.Jd - self.delta * (shift + step.sigma)
        y = np.concatenate((-step.dual_residual * active[:n], base + step.sigma))
        noise = largest(step.Jd * rows - edge[n:])
        change = np.concatenate((step.d, step.Jd))
        return Direction(
            working_set, change, y, step.gradient, step.dual_residual - step.gradient, noise, elastic
        )

    def entering(self, direction: Direction) -> tuple[Array, Mask]:
        """How far each constraint is past its bound, signed like that bound, and where that counts."""
        change, working_set = direction.change, direction.working_set
        beyond = change - np.minimum(np.maximum(change, self._floor), self._ceiling)
        entering = (np.abs(beyond) > min(direction.noise, MOST_NOISE * largest(change))) & (working_set == 0)
        if self.delta is not None:  # the working rows are violated too, so a little more is not worth a pass
            entering[self.n :] &= np.abs(beyond[self.n :]) > ROW_SLIP * self.iterate.primal
            entering[: self.n] &= np.abs(beyond[: self.n]) > BOUND_SLIP * largest(change[: self.n])
        if direction.elastic:
            short = np.where(working_set > 0, self.iterate.upper - change, change - self.iterate.lower)
            returning = (np.abs(working_set) == ELASTIC) & (short > self.tolerance + direction.noise)
            beyond = np.where(returning, np.copysign(short, working_set), beyond)
            entering |= returning
        return beyond, entering

    @property
    def least_tolerance(self) -> float:
        return float(self.tolerance.min())

    def vacancies(self, working_set: Array) -> int:
        """More than n hard constraints are dependent; one too many shows which must go."""
        return max(1, self.n - int(np.count_nonzero(np.abs(working_set) == ACTIVE)))


def activate(working_set: Array, beyond: Array, entering: Mask, most: int) -> None:
    """Activate the entering constraints that are furthest past their bounds."""
    chosen = entering.nonzero()[0]
    if len(chosen) > most:
        chosen = chosen[np.argpartition(-np.abs(beyond[chosen]), most - 1)[:most]]
    working_set[chosen] = np.sign(beyond[chosen])
