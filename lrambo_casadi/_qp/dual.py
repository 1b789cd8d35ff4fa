"""Dual passes: they keep the multipliers feasible and cannot cycle, but change few constraints at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .._vectors import is_finite, largest
from .passes import ELASTIC, Direction, Subproblem, activate

DUAL_PASSES_PER_CONSTRAINT = 10
# Dual passes make rows elastic one at a time. Far from feasibility, restoration is quicker than this many.
ELASTIC_PASSES = 150
FAR_FROM_FEASIBLE = 1e-3
SINGLE_PASSES = 2  # in a row in which one constraint leaves, before batches begin


@dataclass(slots=True)
class Haste:
    """How many constraints leave together, between two passes whose multipliers are feasible."""

    allowed: bool = True
    blocked: int = 0  # passes in a row
    before: tuple[Array, Array] | None = None  # the multipliers and the working_set before the first batch

    def batch(self, blocking: int, y: Array, working_set: Array) -> int:
        self.blocked += 1
        if not self.allowed or self.blocked <= SINGLE_PASSES or blocking == 1:
            return 1
        self.before = self.before or (y, working_set.copy())
        return min(1 << (self.blocked - SINGLE_PASSES), blocking)


def dual_passes(problem: Subproblem, direction: Direction) -> Direction | None:
    """Move the multipliers towards each pass's as far as their signs and penalty allow. The dual objective
    rises all the way, so no working set comes back unless rounding decides; that ends the loop.

    Constraints enter and leave in batches that double. Leaving together may lower the dual objective, and
    is then taken back. Returns None if too many linearised rows cannot be met, or if the budget is spent.
    """
    n, working_set = problem.n, direction.working_set.copy()
    low, high = _multiplier_range(problem, working_set)
    y = np.minimum(np.maximum(direction.y, low), high)
    if not largest(direction.y[n:]) <= problem.penalty:
        y = np.minimum(np.maximum(np.concatenate((np.zeros(n), problem.iterate.multipliers)), low), high)
    seen, batch, result, record, haste = set(), 1, direction, -np.inf, Haste()
    for count in range(DUAL_PASSES_PER_CONSTRAINT * (len(working_set) + 1)):
        if count >= ELASTIC_PASSES and result.elastic and problem.iterate.primal > FAR_FROM_FEASIBLE:
            return None
        if problem.over_budget():
            return None
        direction = problem.take_pass(working_set.copy(), y[n:], problem.delta is None)
        if not is_finite(direction.y):
            break
        low, high = _multiplier_range(problem, working_set)
        allowed = np.minimum(np.maximum(direction.y, low), high)
        blocking = (allowed != direction.y).nonzero()[0]
        if len(blocking):
            move = direction.y - y
            reach = (allowed[blocking] - y[blocking]) / move[blocking]
            share = np.sort(reach)[haste.batch(len(blocking), y, working_set) - 1]
            y = np.minimum(np.maximum(y + share * move, low), high)
            first = blocking[reach <= share]
            y[first] = allowed[first]
            working_set[first] = ELASTIC * np.sign(allowed[first])
            batch = max(1, batch // 2)
            continue
        value = _dual_objective(problem, direction)
        if haste.before is not None and not value > record:
            (y, working_set), haste = haste.before, Haste(allowed=False)
            continue
        y, result, record, haste = direction.y, direction, value, Haste()
        beyond, entering = problem.entering(direction)
        key = hash(working_set.tobytes())
        if not np.count_nonzero(entering) or key in seen:
            break
        seen.add(key)
        activate(working_set, beyond, entering, min(batch, problem.vacancies(working_set)))
        batch *= 2
    return result


def _dual_objective(problem: Subproblem, direction: Direction) -> float:
    n, working_set, y = problem.n, direction.working_set, direction.y
    edge = np.where(
        working_set > 0, problem.iterate.upper, np.where(working_set < 0, problem.iterate.lower, 0.0)
    )
    curvature = direction.change[:n].dot(direction.Bd)
    if problem.delta is not None:
        curvature += (problem.delta * y[n:]).dot(y[n:] - 2 * problem.iterate.multipliers)
    return float(-curvature / 2 - y.dot(edge))


def _multiplier_range(problem: Subproblem, working_set: Array) -> tuple[Array, Array]:
    n = problem.n
    either = (working_set != 0) & ~problem.bounds.inequality
    low = np.where((working_set < 0) | either, -np.inf, 0.0)
    high = np.where((working_set > 0) | either, np.inf, 0.0)
    np.maximum(low[n:], -problem.penalty, out=low[n:])
    np.minimum(high[n:], problem.penalty, out=high[n:])
    return low, high
