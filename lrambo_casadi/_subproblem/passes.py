"""One elastic quadratic subproblem, and a pass on it: the KKT system of one working set.

    min  grad f . d + d'B d / 2 + nu * (violation of the linearised rows)   with d inside the bounds.

The state of a variable or row is 0 if it is inactive, +-HELD at its upper or lower bound, and +-ELASTIC if
it is a row that stays violated and pays nu. A held variable is fixed; it never becomes a row.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kkt.base import KKTSolver
from .._types import Array, Mask
from .._vectors import EPSILON, largest
from .iterate import Bounds, Iterate

HELD, ELASTIC = 1.0, 2.0
MOST_NOISE = 1e-3  # share of the step up to which the error of a solve excuses a violation
INCONSISTENT = 0.1  # share of their targets by which a factor misses only rows that cannot be met
LEAST_MISS = 1e-8  # below which a miss may be rounding
BEYOND_PRICE = 100.0  # times nu: the multipliers that stand for those of inconsistent rows
ROUNDING = 4 * EPSILON
FIRST_PRICE, MAX_PRICE = 1e4, 1e10  # of a violated row, in the scaled problem


@dataclass(slots=True)
class Direction:
    """The outcome of a pass, and of the loop."""

    state: Array
    change: Array  # (d, J d)
    y: Array  # multipliers of the variables and the rows
    gradient: Array  # of the Lagrangian, under those row multipliers
    Bd: Array
    noise: float  # how far the working rows are from their targets
    elastic: bool

    def objective_slope(self) -> float:
        n = len(self.gradient)
        return float(self.gradient.dot(self.change[:n]) - self.y[n:].dot(self.change[n:]))


class Subproblem:
    """With a `softness`, it charges the squared violation. `begin_pass` may raise to end the solve."""

    def __init__(
        self,
        kkt: KKTSolver,
        bounds: Bounds,
        iterate: Iterate,
        nu: float,
        softness: float,
        tolerance: Array,
        begin_pass: Callable[[], None],
    ) -> None:
        self.kkt, self.bounds, self.iterate, self.n = kkt, bounds, iterate, bounds.n
        self.nu, self.softness, self.begin_pass = nu, softness, begin_pass
        self.tolerance = tolerance
        margin = tolerance + ROUNDING * np.abs(iterate.values)
        self._floor, self._ceiling = iterate.lower - margin, iterate.upper + margin

    def take_pass(self, state: Array, base: Array, exact: bool) -> Direction:
        """Solve for the change of the multipliers from `base`, which a dependent row keeps its share of."""
        self.begin_pass()
        n, iterate, elastic = self.n, self.iterate, largest(state) == ELASTIC
        held = np.abs(state) == HELD if elastic else state.astype(bool)
        edge = np.where(held, np.where(np.signbit(state), iterate.lower, iterate.upper), 0.0)
        free, rows, gradient = ~held[:n], held[n:], iterate.gradient
        base = np.where(rows, base, state[n:] * (self.nu / ELASTIC)) if elastic else base * rows
        if self.softness:
            base = iterate.multipliers
        shift = base - iterate.multipliers
        if np.count_nonzero(shift):
            gradient = gradient + self.kkt.reverse(shift)
        step = self.kkt.solve(free, rows, gradient, edge[:n], edge[n:], exact, self.softness)
        y = np.concatenate((-step.force * held[:n], base + step.sigma))
        miss = step.Jd * rows - edge[n:]
        if self.softness:
            miss -= self.softness * step.sigma
        noise = largest(miss)
        missed = noise > LEAST_MISS and noise > INCONSISTENT * largest(edge) + LEAST_MISS * largest(step.d)
        if missed and not self.softness and self.kkt.factoring() and largest(y[n:]) <= self.nu:
            # Only regularisation keeps the multipliers finite, along the dependence that the miss shows.
            push = miss * (BEYOND_PRICE * self.nu / noise)
            y += np.concatenate((-self.kkt.reverse(push) * held[:n], push))
        change = np.concatenate((step.d, step.Jd))
        return Direction(state, change, y, step.gradient, step.force - step.gradient, noise, elastic)

    def entering(self, direction: Direction) -> tuple[Array, Mask]:
        """How far each constraint is past its bound, signed like that bound, and where that counts."""
        change, state = direction.change, direction.state
        beyond = change - np.minimum(np.maximum(change, self._floor), self._ceiling)
        entering = (np.abs(beyond) > min(direction.noise, MOST_NOISE * largest(change))) & (state == 0)
        if direction.elastic:
            short = np.where(state > 0, self.iterate.upper - change, change - self.iterate.lower)
            returning = (np.abs(state) == ELASTIC) & (short > self.tolerance + direction.noise)
            beyond = np.where(returning, np.copysign(short, state), beyond)
            entering |= returning
        return beyond, entering

    @property
    def least_tolerance(self) -> float:
        return float(self.tolerance.min())

    def vacancies(self, state: Array) -> int:
        """More than n hard constraints are dependent; one too many shows which must go."""
        return len(state) if self.softness else max(1, self.n - int(np.count_nonzero(np.abs(state) == HELD)))


def activate(state: Array, beyond: Array, entering: Mask, most: int) -> None:
    """Hold the entering constraints that are furthest past their bounds."""
    chosen = entering.nonzero()[0]
    if len(chosen) > most:
        chosen = chosen[np.argpartition(-np.abs(beyond[chosen]), most - 1)[:most]]
    state[chosen] = np.sign(beyond[chosen])
