"""Completes a routine: the derivatives that it declines come from differences of the order below."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lrambo_casadi._types import Array, Indices
from lrambo_casadi._vectors import EPSILON

from .routine import Routine

# By order: the relative step that balances truncation and rounding, and the accuracy that is good enough.
STEP = {1: EPSILON ** (1 / 3), 2: EPSILON ** (1 / 4)}
ACCURACY = {1: 1e-7, 2: 1e-3}
# An argument below this may be small by its units, like a concentration, or only by chance.
SMALL = 0.1
SHRINKING = 0.1
MAX_SHRINKINGS = 12
# Once two estimates have been this close, a growing gap is noise.
SETTLED = 0.1

# (some rows, a shift of one argument for each) -> the numbers that are to be differentiated
Shifted = Callable[[Indices, Array], Array]


def evaluate(routine: Routine, members: Indices, points: Array, order: int) -> tuple[Array, dict[int, str]]:
    """Return the numbers, and the errors by member. A point that is not finite gets NaN without a call."""
    finite = np.isfinite(points).all(axis=1)
    if not finite.all():
        numbers, errors = np.full((len(members), points.shape[1] ** order), np.nan), dict[int, str]()
        if finite.any():
            numbers[finite], errors = evaluate(routine, members[finite], points[finite], order)
        return numbers, errors
    numbers, declined, errors = routine(members, points, order)
    if declined.any():
        with np.errstate(all="ignore"):
            numbers[declined] = _differences(routine, members[declined], points[declined], order)
    return numbers, {int(members[row]): text for row, text in errors.items()}


def _differences(routine: Routine, members: Indices, points: Array, order: int) -> Array:
    def along(column: int) -> Array:
        def shifted(rows: Indices, shifts: Array) -> Array:
            moved = points[rows]
            moved[:, column] += shifts
            return evaluate(routine, members[rows], moved, order - 1)[0]

        return _slopes(shifted, np.abs(points[:, column]), order)

    slopes = np.stack([along(column) for column in range(points.shape[1])], axis=1)
    if order == 2:
        slopes = (slopes + slopes.transpose(0, 2, 1)) / 2
    return slopes.reshape(len(members), -1)


def _slopes(shifted: Shifted, sizes: Array, order: int) -> Array:
    """For small arguments, shrink the step while that brings successive estimates closer together."""
    steps = STEP[order] * np.maximum(sizes, 1.0)
    best = _quotients(shifted, np.arange(len(sizes)), steps)
    latest, least_gap = best.copy(), np.full(len(sizes), np.inf)
    rows = np.flatnonzero((sizes > 0) & (sizes < SMALL))
    for _ in range(MAX_SHRINKINGS):
        if not rows.size:
            break
        steps[rows] *= SHRINKING
        coarse, fine = latest[rows], _quotients(shifted, rows, steps[rows])
        difference = np.abs(fine - coarse).max(axis=1)
        gap = np.where(
            difference == 0, 0.0, difference / np.maximum(np.abs(fine), np.abs(coarse)).max(axis=1)
        )
        closer = gap < least_gap[rows]
        best[rows[closer]], least_gap[rows[closer]], latest[rows] = coarse[closer], gap[closer], fine
        is_done = np.where(closer, gap <= ACCURACY[order], least_gap[rows] < SETTLED)
        rows = rows[~is_done & (steps[rows] > SHRINKING * STEP[order] * sizes[rows])]
    return best


def _quotients(shifted: Shifted, rows: Indices, steps: Array) -> Array:
    """Central, or one-sided and of the same order where the function's domain ends."""
    ahead, behind = shifted(rows, steps), shifted(rows, -steps)
    quotients = (ahead - behind) / (2 * steps[:, None])
    has_ahead = np.isfinite(ahead).all(axis=1)
    edge = has_ahead != np.isfinite(behind).all(axis=1)
    if edge.any():
        inward = np.where(has_ahead, steps, -steps)[edge]
        far = np.where(inward[:, None] > 0, ahead[edge], behind[edge])
        near, centre = shifted(rows[edge], inward / 2), shifted(rows[edge], 0 * inward)
        quotients[edge] = (4 * near - 3 * centre - far) / inward[:, None]
    return quotients
