"""Reads and fills the suffixes of `ipopt_sens`. Its multipliers are those of the minimised objective."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from lrambo_casadi._options.ipopt import IPOPTS_DEFAULTS
from lrambo_casadi._types import Array

from ..._interfaces.barrier_multipliers import idle_multipliers
from ..._interfaces.outcome import Outcome
from ..._translate.components import is_imported, suffixes
from ..._translate.suffixes import read_suffix
from .derivatives import differentiate
from .parameters import marked_rows
from .stationary import StationaryPoint

logger = logging.getLogger("pyomo.solvers.lrambo")


def write_estimates(model: Any, outcome: Outcome, steps: int) -> None:
    for step in range(1, steps + 1):
        for ending in ("", "_z_L", "_z_U"):
            _fill(model, f"sens_sol_state_{step}{ending}", [], np.zeros(0))
    if not steps:
        return
    if outcome.point is None or not outcome.status.success:
        logger.warning("lrambo: there is no sensitivity, because the solve has failed. %s", outcome.message)
        return
    translation = outcome.translation
    rows, point = (
        marked_rows(model, "sens_init_constr", translation),
        StationaryPoint(translation, outcome.point.x),
    )
    shifts = [_shifts(model, point, rows, step) for step in range(1, steps + 1)]
    derivatives, n = differentiate(point, rows), point.n
    for step, shift in enumerate(shifts, 1):
        move = derivatives.values[:n] @ shift
        multipliers = point.multipliers + derivatives.multipliers @ shift
        name, components = f"sens_sol_state_{step}", translation.variables + translation.constraints
        _fill(model, name, components, np.append(point.x + move, multipliers[n:]))
        for ending, side, bounds in (("_z_L", -1, point.lower[:n]), ("_z_U", 1, point.upper[:n])):
            slacks, pressed = side * (bounds - point.x), side * point.multipliers[:n] > 0
            # The Newton step for multiplier times slack = 0, from the barrier's multiplier.
            idle = (
                idle_multipliers(slacks, IPOPTS_DEFAULTS["tol"])
                * side
                * move
                / np.where(slacks > 0, slacks, 1)
            )
            _fill(
                model, name + ending, translation.variables, np.where(pressed, side * multipliers[:n], idle)
            )


def _shifts(model: Any, point: StationaryPoint, rows: list[int], step: int) -> Array:
    """Of the right-hand sides, such that each parameter takes its new value."""
    variables = point.translation.variables
    marks, name = read_suffix(model, f"sens_state_{step}", variables, 0.0), f"sens_state_value_{step}"
    targets = read_suffix(model, name, variables, np.nan)
    if (missing := (marks != 0) & np.isnan(targets)).any():
        raise ValueError(f"lrambo: the suffix '{name}' has no new value for {point.names(missing)}.")
    if not marks.any():
        raise ValueError(f"lrambo: the suffix 'sens_state_{step}' marks no free variable as a parameter.")
    if (loose := (marks != 0) & (abs(point.jacobian[rows]).T @ np.ones(len(rows)) == 0)).any():
        raise ValueError(f"lrambo: no constraint in the suffix 'sens_init_constr' sets {point.names(loose)}.")
    return np.asarray(point.jacobian[rows] @ np.where(marks != 0, targets - point.x, 0.0))


def _fill(model: Any, name: str, components: list[Any], numbers: Array) -> None:
    for suffix in [each for each in suffixes(model, name) if is_imported(each)][:1]:
        suffix.clear()
        suffix.update(zip(components, numbers.tolist(), strict=True))
