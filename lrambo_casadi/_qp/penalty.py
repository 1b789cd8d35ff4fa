"""Steer the penalty parameter of the elastic subproblem: raise it while that gives clearly less violation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._iterate import Iterate
from .._types import Array
from .._vectors import largest
from .passes import FIRST_PENALTY, MAX_PENALTY, Direction, QPResult, QPStatus

GROWTH = 10.0
CLEAR_GAIN = 0.1  # share of the violation's decrease that a higher penalty must add
MET = 1e-6  # share of a step that a row may stay violated by, and count as met
NO_GAIN = 1e-9  # share of the violation that counts as no decrease at all


def steered(
    solve: Callable[[Iterate, Array, float], QPResult], iterate: Iterate, working_set: Array, penalty: float
) -> QPResult:
    """The result has the penalty to go on with, and the passes of all subproblems."""
    n, qp = iterate.bounds.n, solve(iterate, working_set, penalty)
    passes = qp.passes
    if _is_elastic(qp) and _meets_rows(iterate, qp.direction):
        # Dependent rows can keep the penalty as their multipliers, since these cancel.
        qp = solve(iterate, np.sign(qp.working_set), penalty)
        passes += qp.passes
    if not qp.direction.elastic:
        qp.penalty = max(FIRST_PENALTY, min(MAX_PENALTY, GROWTH * largest(qp.direction.y[n:])))
    while _is_elastic(qp) and qp.penalty < MAX_PENALTY:
        gain, progressing = _gain(iterate, qp.direction), reduces_violation(iterate, qp.direction)
        if progressing and largest(qp.direction.change[:n]) > iterate.step_limit():
            break
        raised = solve(iterate, qp.working_set, GROWTH * qp.penalty)
        passes += raised.passes
        if progressing and _is_elastic(raised) and _gain(iterate, raised.direction) < (1 + CLEAR_GAIN) * gain:
            break
        qp = raised
    qp.passes = passes
    return qp


def reduces_violation(iterate: Iterate, direction: Direction) -> bool:
    return _gain(iterate, direction) > NO_GAIN * iterate.bounds.total_violation(iterate.point.c)


def _gain(iterate: Iterate, direction: Direction) -> float:
    bounds, c = iterate.bounds, iterate.point.c
    return bounds.total_violation(c) - bounds.total_violation(c + direction.change[bounds.n :])


def _is_elastic(qp: QPResult) -> bool:
    return qp.direction.elastic and qp.status is QPStatus.SOLVED


def _meets_rows(iterate: Iterate, direction: Direction) -> bool:
    bounds, change = iterate.bounds, direction.change
    return largest(bounds.violations(iterate.point.c + change[bounds.n :])) <= MET * largest(change)
