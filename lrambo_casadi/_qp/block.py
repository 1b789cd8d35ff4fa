"""Block passes: each changes every wrong row and bound at once. One or two mostly do, but they can cycle."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .._vectors import largest
from .passes import MAX_PENALTY, Direction, Subproblem, activate

STALLED_PASSES = 3  # without fewer changes
RELEASE_SHARE = 0.25  # that a pass counts if it only releases: it shortens an arc, which is slow but sure
CONSISTENT = 0.02  # share of the change of the rows that may be left as a residual
ROW_ERROR = 1e-12  # and share of the step or of x, to which ill-conditioned rows are known


def block_passes(
    problem: Subproblem, working_set: Array, base: Array, exact: bool, blocks_only: bool = False
) -> tuple[Direction, bool]:
    """Return the solution and True, or else the most promising pass and False.

    If `blocks_only`, the working sets on the way get no exact solves.
    """
    n = problem.n
    best, fewest, stalled = None, len(working_set) + 1, 0.0
    while stalled < STALLED_PASSES:
        direction = problem.take_pass(working_set, base, exact and not blocks_only)
        if not (largest(direction.y[n:]) <= problem.penalty or _penalty_is_too_low(problem, direction)):
            return best or direction, False
        beyond, entering = problem.entering(direction)
        leaving = (direction.y * working_set < 0) & problem.bounds.inequality
        changes = int(np.count_nonzero(entering | leaving))
        if not changes and blocks_only and direction.noise > problem.least_tolerance:
            blocks_only = False
            continue
        if not changes:
            return direction, True
        stalled += 1 if blocks_only or np.count_nonzero(entering) else RELEASE_SHARE
        if problem.over_budget():
            break
        if changes < fewest:
            best, fewest, stalled = direction, changes, 0
        working_set = np.where(leaving, 0.0, working_set)
        activate(working_set, beyond, entering, problem.vacancies(working_set))
        base = direction.y[n:]
    return best or direction, False


def _penalty_is_too_low(problem: Subproblem, direction: Direction) -> bool:
    """That is all that multipliers above it show, if a step of fair length meets the rows."""
    n, step = problem.n, largest(direction.change[: problem.n])
    error = ROW_ERROR * max(step, largest(problem.iterate.point.x))
    return (
        not direction.elastic
        and largest(direction.y[n:]) <= MAX_PENALTY
        and direction.noise <= CONSISTENT * largest(direction.change[n:]) + error
        and step <= problem.iterate.step_limit()
    )
