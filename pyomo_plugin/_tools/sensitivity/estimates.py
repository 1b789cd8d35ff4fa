"""Reads and fills the suffixes of `ipopt_sens`. Its multipliers are those of the minimised objective."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from lrambo_casadi._types import Array, Mask

from ..._interfaces.outcome import Outcome
from ..._translate.components import is_imported, suffixes
from ..._translate.suffixes import read_suffix
from ..._translate.translation import translate
from ..evaluator import Evaluator
from .derivatives import differentiate
from .parameters import marked_rows
from .stationary import StationaryPoint

logger = logging.getLogger("pyomo.solvers.lrambo")


def check_suffixes(model: Any, steps: int) -> None:
    """Before the solve, so that a bad request leaves the model as it is."""
    if not steps:
        return
    translation = translate(model, warm_start=False, relax_integers=True)
    rows = marked_rows(model, "sens_init_constr", translation)
    pattern = Evaluator(translation.program, translation.parameters).jacobian_pattern.tocsr()
    is_set = np.isin(np.arange(len(translation.variables)), pattern[rows].indices)
    for step in range(1, steps + 1):
        marked, targets = _parameters(model, translation.variables, step)
        if not marked.any():
            raise ValueError(f"lrambo: the suffix 'sens_state_{step}' marks no free variable as a parameter.")
        for lacking, what in (
            (np.isnan(targets), f"value in the suffix 'sens_state_value_{step}'"),
            (~is_set, "constraint in the suffix 'sens_init_constr'"),
        ):
            for index in np.flatnonzero(marked & lacking):
                raise ValueError(
                    f"lrambo: the parameter '{translation.variables[index].name}' has no {what}."
                )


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
        for ending, side in (("_z_L", -1), ("_z_U", 1)):
            pressed = side * point.multipliers[:n] > 0
            _fill(model, name + ending, translation.variables, np.where(pressed, side * multipliers[:n], 0.0))


def _shifts(model: Any, point: StationaryPoint, rows: list[int], step: int) -> Array:
    """Of the right-hand sides, such that each parameter takes its new value."""
    marked, targets = _parameters(model, point.translation.variables, step)
    return np.asarray(point.jacobian[rows] @ np.where(marked, targets - point.x, 0.0))


def _parameters(model: Any, variables: list[Any], step: int) -> tuple[Mask, Array]:
    marks = read_suffix(model, f"sens_state_{step}", variables, 0.0)
    return marks != 0, read_suffix(model, f"sens_state_value_{step}", variables, np.nan)


def _fill(model: Any, name: str, components: list[Any], numbers: Array) -> None:
    for suffix in [each for each in suffixes(model, name) if is_imported(each)][:1]:
        suffix.clear()
        suffix.update(zip(components, numbers.tolist(), strict=True))
