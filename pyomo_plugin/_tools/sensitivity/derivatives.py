"""How a solution moves with the right-hand sides of some equalities, or why that is not defined."""

from __future__ import annotations

import logging
from typing import NamedTuple

import numpy as np

from lrambo_casadi._types import Array, Mask

from .stationary import SensitivityError, StationaryPoint

# A point is degenerate if moving a parameter by this share of its size would change the active set.
DEGENERATE = 1e-6

logger = logging.getLogger("pyomo.solvers.lrambo")


class Derivatives(NamedTuple):
    """A column for each parameter, and a row for each variable and then each row. NaN marks what is open."""

    values: Array
    multipliers: Array


def differentiate(point: StationaryPoint, rows: list[int]) -> Derivatives:
    """Raises SensitivityError at a singular or degenerate point, unless only idle variables are affected."""
    n = point.n
    right = np.zeros((len(point.values), len(rows)))
    right[n + np.array(rows), np.arange(len(rows))] = 1.0
    # The toolbox's rows read `variable - value == 0`.
    sizes = abs(point.jacobian[rows]) @ np.abs(point.x)
    reach = DEGENERATE * np.where(sizes > 0, sizes, 1.0)
    while True:
        found, unmet = _solve(point, right)
        weak = (point.sides != 0) & (np.abs(point.multipliers) <= np.abs(found.multipliers) @ reach)
        if not weak.any():
            break
        point.release(weak)
    if unmet.any():
        raise SensitivityError(
            f"The optimality conditions are singular, and those for {point.names(unmet)} cannot follow the "
            "parameters. Remove redundant constraints, or fix what the model does not determine."
        )
    is_open = point.factor.undetermined[:n]
    values = found.values
    values[np.append(is_open, abs(point.jacobian) @ is_open > 0) & ~point.held] = np.nan
    slacks = np.minimum(point.values - point.lower, point.upper - point.values)
    moves = np.abs(values) @ reach
    if (kinks := point.optional & ~point.held & (moves > 0) & (slacks <= moves)).any():
        raise SensitivityError(
            f"It is degenerate: the bound of {point.names(kinks)} is met with a multiplier of zero, so the "
            "solution has a kink here. Move the parameters a little, or remove the bound."
        )
    _report_open_variables(point, is_open)
    found.multipliers[n:][point.factor.undetermined[n:]] = np.nan
    return found


def _solve(point: StationaryPoint, right: Array) -> tuple[Derivatives, Mask]:
    n, held = point.n, point.held[:, None]
    step, unmet = point.factor.solve(right)
    changes = point.equations @ step
    significant = step * point.factor.significant(step)
    # A row whose terms cancel does not move.
    terms = abs(point.jacobian) @ np.abs(significant[:n])
    rows = np.where(np.abs(changes[n:]) > DEGENERATE * terms, changes[n:], 0.0) * (terms > 0)
    is_idle = point.optional & (np.minimum(point.values - point.lower, point.upper - point.values) <= 0)
    values = np.vstack((np.where(is_idle[:n, None], significant[:n], step[:n]), rows))
    return Derivatives(values, np.where(held, np.vstack((-changes[:n], step[n:])), 0.0)), unmet


def _report_open_variables(point: StationaryPoint, is_open: Mask) -> None:
    """A discretised model has such variables at its first point, and the others' derivatives are right."""
    if not is_open.any():
        return
    if (costly := is_open & point.in_objective).any():
        raise SensitivityError(
            f"The optimality conditions are singular: they do not determine {point.names(costly)}. "
            "Fix some of these variables, or add what determines them."
        )
    logger.warning(
        "lrambo: the optimality conditions are singular. They do not determine %s, which get no sensitivity.",
        point.names(is_open),
    )
