"""Dual passes: they keep the multipliers feasible and cannot cycle, but change few constraints at a time."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .._vectors import is_finite, largest
from .passes import ELASTIC, Direction, Subproblem, activate

DUAL_PASSES_PER_CONSTRAINT = 10
# Dual passes make rows elastic one at a time. Far from feasibility, restoration is quicker than this many.
ELASTIC_PASSES = 150
FAR_FROM_FEASIBLE = 1e-3


class Inconsistent(Exception):
    """Too many linearised rows cannot be met for the subproblem to be worth finishing."""


def dual_passes(problem: Subproblem, direction: Direction) -> Direction:
    """Move the multipliers towards each pass's as far as their signs and nu allow. The dual objective
    rises all the way, so no working set comes back unless rounding decides; that ends the loop."""
    n, state = problem.n, direction.state.copy()
    low, high = _multiplier_range(problem, state)
    y = np.minimum(np.maximum(direction.y, low), high)
    if not largest(direction.y[n:]) <= problem.nu:
        y = np.minimum(np.maximum(np.concatenate((np.zeros(n), problem.iterate.multipliers)), low), high)
    seen, batch, result = set(), 1, direction
    for count in range(DUAL_PASSES_PER_CONSTRAINT * (len(state) + 1)):
        if count >= ELASTIC_PASSES and result.elastic and problem.iterate.primal > FAR_FROM_FEASIBLE:
            raise Inconsistent
        direction = problem.take_pass(state.copy(), y[n:], True)
        if not is_finite(direction.y):
            break
        low, high = _multiplier_range(problem, state)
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
        beyond, entering = problem.entering(direction)
        key = hash(state.tobytes())
        if not np.count_nonzero(entering) or key in seen:
            break
        seen.add(key)
        activate(state, beyond, entering, min(batch, problem.vacancies(state)))
        batch *= 2
    return result


def _multiplier_range(problem: Subproblem, state: Array) -> tuple[Array, Array]:
    n = problem.n
    either = (state != 0) & ~problem.bounds.inequality
    low = np.where((state < 0) | either, -np.inf, 0.0)
    high = np.where((state > 0) | either, np.inf, 0.0)
    np.maximum(low[n:], -problem.nu, out=low[n:])
    np.minimum(high[n:], problem.nu, out=high[n:])
    return low, high
