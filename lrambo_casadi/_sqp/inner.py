"""The inner loop: find the working set of the elastic quadratic subproblem

    min  grad f . d + d'B d / 2 + nu * (violation of the linearised rows)   with d inside the bounds.

Each pass solves one KKT system. Block passes change every wrong row and bound at once, and mostly finish in
one or two. They can cycle, so two methods that cannot stand behind them: an interior iteration for large
problems with a direct solver, and dual passes, which keep the multipliers feasible, for all others.

The state of a variable or row is 0 if it is inactive, +-HELD at its upper or lower bound, and +-ELASTIC if
it is a row that stays violated and pays nu. A held variable is fixed; it never becomes a row.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kkt.base import KKTSolver
from .._kkt.direct import DirectSolver
from .._types import Array, Mask
from .._vectors import EPSILON, is_finite, largest
from .interior import interior_solution
from .iterate import Bounds, Iterate

HELD, ELASTIC = 1.0, 2.0
STALLED_PASSES = 3  # block passes without fewer changes
FEASIBILITY_SHARE = 1e-4  # of the violation tolerance, which a linearised row may use up
MOST_NOISE = 1e-3  # share of the step up to which the error of a solve excuses a violation
ROUNDING = 4 * EPSILON
STATIONARY = 1e-4  # a step under B = I that may be no more than the error of an earlier solve
MAX_PRICE = 1e10
CONSISTENT = 0.02  # share of the change of the rows by which they may miss their targets
LARGE = 60  # variables from which the interior iteration is quicker than dual passes
DUAL_PASSES_PER_CONSTRAINT = 10
# Dual passes make rows elastic one at a time. Far from feasibility, restoration is quicker than this many.
ELASTIC_PASSES = 150
FAR_FROM_FEASIBLE = 1e-3


class Inconsistent(Exception):
    """Too many linearised rows cannot be met for the subproblem to be worth finishing."""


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


class InnerLoop:
    def __init__(
        self, kkt: KKTSolver, bounds: Bounds, violation_tol: float, check_limits: Callable[[], None]
    ) -> None:
        self._kkt, self._bounds, self._check_limits = kkt, bounds, check_limits
        self._n = bounds.n
        self._inequality = bounds.inequality.astype(float)
        self._tolerance = FEASIBILITY_SHARE * violation_tol * np.minimum(bounds.scale, 1.0)
        self._large = isinstance(kkt, DirectSolver) and bounds.n > LARGE
        self.state = HELD * (1.0 - self._inequality)
        self.exact = False  # whether iterative KKT solves must run to full accuracy
        self.passes = 0

    def guess(self, iterate: Iterate, y: Array) -> None:
        """Take the first working set from multipliers: active is what pushes harder than it is far away."""
        self.state = np.where(y > iterate.upper, HELD, 0.0) * (y > 0) - HELD * ((y < iterate.lower) & (y < 0))
        self.state[~self._bounds.inequality] = HELD

    def estimate_multipliers(self, iterate: Iterate, nu: float) -> Direction:
        """Hold whatever is at its bound. Only if that leaves no step is the subproblem worth solving."""
        self._iterate, self._nu, self._softness = iterate, nu, 0.0
        near = self._tolerance / FEASIBILITY_SHARE
        state = np.where(iterate.upper <= near, HELD, np.where(iterate.lower >= -near, -HELD, 0.0))
        direction = self._pass(state, iterate.multipliers, False)
        if largest(direction.change[: self._n]) > STATIONARY:
            return direction
        self.state = state
        return self.solve(iterate, nu)

    def solve(self, iterate: Iterate, nu: float) -> Direction:
        return self._solve(iterate, nu, 0.0)

    def solve_soft(self, iterate: Iterate) -> Direction:
        """Charge half the squared violation instead of nu times it. The multipliers must be zero."""
        violated = np.concatenate((np.zeros(self._n), iterate.excess))
        self.state = HELD * np.sign(np.where(violated != 0, violated, self.state))
        return self._solve(iterate, np.inf, 1.0)

    def _solve(self, iterate: Iterate, nu: float, softness: float) -> Direction:
        self._iterate, self._nu, self._softness = iterate, nu, softness
        margin = self._tolerance + ROUNDING * np.abs(iterate.values)
        self._floor, self._ceiling = iterate.lower - margin, iterate.upper + margin
        direction, finished = self._block_passes(self.state, iterate.multipliers)
        if not finished:
            direction = self._interior() if self._large and not softness else self._dual_passes(direction)
        self.state = direction.state
        return direction

    def _pass(self, state: Array, base: Array, exact: bool) -> Direction:
        """Solve for the change of the multipliers from `base`, which a dependent row keeps its share of."""
        self._check_limits()
        self.passes += 1
        n, iterate = self._n, self._iterate
        held = np.abs(state) == HELD
        edge = np.where(held, np.where(state > 0, iterate.upper, iterate.lower), 0.0)
        free, rows, gradient = ~held[:n], held[n:], iterate.gradient
        elastic = bool(np.count_nonzero(state) > np.count_nonzero(held))
        base = np.where(rows, base, state[n:] * (self._nu / ELASTIC)) if elastic else base * rows
        if self._softness:
            base = iterate.multipliers
        shift = base - iterate.multipliers
        if np.count_nonzero(shift):
            gradient = gradient + self._kkt.reverse(shift)
        step = self._kkt.solve(free, rows, gradient, edge[:n], edge[n:], exact, self._softness)
        y = np.concatenate((-step.force * held[:n], base + step.sigma))
        noise = largest(step.Jd * rows - edge[n:] - self._softness * step.sigma)
        return Direction(
            state,
            np.concatenate((step.d, step.Jd)),
            y,
            step.gradient,
            step.force - step.gradient,
            noise,
            elastic,
        )

    def _entering(self, direction: Direction) -> tuple[Array, Mask]:
        """How far each constraint is past its bound, signed like that bound, and where that counts."""
        change, state = direction.change, direction.state
        beyond = change - np.minimum(np.maximum(change, self._floor), self._ceiling)
        entering = (np.abs(beyond) > min(direction.noise, MOST_NOISE * largest(change))) & (state == 0)
        if direction.elastic:
            short = np.where(state > 0, self._iterate.upper - change, change - self._iterate.lower)
            returning = (np.abs(state) == ELASTIC) & (short > self._tolerance + direction.noise)
            beyond = np.where(returning, np.copysign(short, state), beyond)
            entering |= returning
        return beyond, entering

    def _block_passes(self, state: Array, base: Array) -> tuple[Direction, bool]:
        """Return the solution and True, or else the most promising pass and False."""
        n = self._n
        best, fewest, stalled = None, len(state) + 1, 0
        while stalled < STALLED_PASSES:
            direction = self._pass(state, base, self.exact)
            if not (largest(direction.y[n:]) <= self._nu or self._worth_its_price(direction)):
                return best or direction, False
            beyond, entering = self._entering(direction)
            leaving = direction.y * state * self._inequality < 0
            changes = int(np.count_nonzero(entering | leaving))
            if not changes:
                return direction, True
            stalled += 1
            if changes < fewest:
                best, fewest, stalled = direction, changes, 0
            state = np.where(leaving, 0.0, state)
            self._activate(state, beyond, entering, self._vacancies(state))
            base = direction.y[n:]
        return best or direction, False

    def _worth_its_price(self, direction: Direction) -> bool:
        """Multipliers above nu only show that nu is too low, if a step of fair length meets the rows."""
        n = self._n
        return (
            not direction.elastic
            and largest(direction.y[n:]) <= MAX_PRICE
            and direction.noise <= CONSISTENT * largest(direction.change[n:])
            and largest(direction.change[:n]) <= self._iterate.step_limit()
        )

    def _vacancies(self, state: Array) -> int:
        """More than n hard constraints are dependent; one too many shows which must go."""
        return (
            len(state) if self._softness else max(1, self._n - int(np.count_nonzero(np.abs(state) == HELD)))
        )

    @staticmethod
    def _activate(state: Array, beyond: Array, entering: Mask, most: int) -> None:
        chosen = entering.nonzero()[0]
        if len(chosen) > most:
            chosen = chosen[np.argpartition(-np.abs(beyond[chosen]), most - 1)[:most]]
        state[chosen] = np.sign(beyond[chosen])

    def _multiplier_range(self, state: Array) -> tuple[Array, Array]:
        n = self._n
        either = (state != 0) & ~self._bounds.inequality
        low = np.where((state < 0) | either, -np.inf, 0.0)
        high = np.where((state > 0) | either, np.inf, 0.0)
        np.maximum(low[n:], -self._nu, out=low[n:])
        np.minimum(high[n:], self._nu, out=high[n:])
        return low, high

    def _dual_passes(self, direction: Direction) -> Direction:
        """Move the multipliers towards each pass's as far as their signs and nu allow. The dual objective
        rises all the way, so no working set comes back unless rounding decides; that ends the loop."""
        n, state = self._n, direction.state.copy()
        low, high = self._multiplier_range(state)
        y = np.minimum(np.maximum(direction.y, low), high)
        if not largest(direction.y[n:]) <= self._nu:
            y = np.minimum(np.maximum(np.concatenate((np.zeros(n), self._iterate.multipliers)), low), high)
        seen, batch, result = set(), 1, direction
        for count in range(DUAL_PASSES_PER_CONSTRAINT * (len(state) + 1)):
            if count >= ELASTIC_PASSES and result.elastic and self._iterate.primal > FAR_FROM_FEASIBLE:
                raise Inconsistent
            direction = self._pass(state.copy(), y[n:], True)
            if not is_finite(direction.y):
                break
            low, high = self._multiplier_range(state)
            allowed = np.minimum(np.maximum(direction.y, low), high)
            blocking = (allowed != direction.y).nonzero()[0]
            if len(blocking):
                move = direction.y - y
                reach = (allowed[blocking] - y[blocking]) / move[blocking]
                shortest = reach.min()
                y = np.minimum(np.maximum(y + shortest * move, low), high)
                first = blocking[reach <= shortest]
                y[first] = allowed[first]
                state[first] = ELASTIC * np.sign(allowed[first])
                batch = max(1, batch // 2)
                continue
            y, result = direction.y, direction
            beyond, entering = self._entering(direction)
            key = hash(state.tobytes())
            if not np.count_nonzero(entering) or key in seen:
                break
            seen.add(key)
            self._activate(state, beyond, entering, min(batch, self._vacancies(state)))
            batch *= 2
        return result

    def _interior(self) -> Direction:
        """Let the interior iteration find the working set, and polish its answer with block passes."""
        assert isinstance(self._kkt, DirectSolver)
        n, iterate = self._n, self._iterate
        found = interior_solution(self._kkt, iterate, self._bounds.inequality, self._nu, self._check_limits)
        self.passes += found.iterations
        state = np.where(found.elastic, ELASTIC, HELD) * found.side
        polished, finished = self._block_passes(state, found.y[n:])
        if finished:
            return polished
        y = found.y * (state != 0)
        gradient = iterate.gradient + self._kkt.reverse(y[n:] - iterate.multipliers)
        return Direction(
            state, found.change, y, gradient, found.Bd, 0.0, bool(np.count_nonzero(found.elastic))
        )
