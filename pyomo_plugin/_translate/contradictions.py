"""Checks what no iteration can change: fixed variables, constant rows and crossed bounds.

They pass wherever the solver would have let them pass, so that a solution stays feasible once it is fixed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from lrambo_casadi._engine.statement import USER_SCALED_VIOLATION_TOL
from lrambo_casadi._options.declaration import VIOLATION_ROUNDING, Options
from lrambo_casadi._status import Status
from lrambo_casadi._termination.optimality import ACCEPTABLE_VIOLATION
from lrambo_casadi._types import Array

from .scaling import SUFFIX
from .suffixes import read_suffix
from .translation import Constants, Translation

MAX_CONTRADICTIONS = 5  # that a message lists


def check_constants(
    translation: Translation, options: Options, scaled_model: Any = None
) -> tuple[Status, str]:
    """The best status that they leave possible, and why. `scaled_model` has scaling factors that apply."""
    fixed, rows = translation.fixed_variables, translation.constant_rows
    outside = "'{name}' {state} {value}, outside [{lower}, {upper}]"
    contradictions: list[str] = []
    misses: list[str] = []
    for constants, state, wording in (
        (translation.crossed, "has the crossed bounds", "'{name}' {state} {lower} > {upper}"),
        (fixed, "is fixed at", outside),
        (rows, "has no free variable and the value", outside),
    ):
        for index in np.flatnonzero(~np.isfinite(constants.values)):
            return (
                Status.INVALID_NUMBER,
                f"'{constants.components[index].name}' {state} {constants.values[index]}.",
            )
        excess = _excess_beyond_rounding(constants, options)
        suspects = np.flatnonzero(excess > options.violation_tol)
        if constants is rows and scaled_model is not None and options.constr_viol_tol is None:
            factors = read_suffix(scaled_model, SUFFIX, [rows.components[index] for index in suspects], 1.0)
            unscaled = excess[suspects]
            suspects = suspects[
                (unscaled * abs(factors) > options.tol) | (unscaled > USER_SCALED_VIOLATION_TOL)
            ]
        for index in suspects[np.argsort(-excess[suspects], kind="stable")[:MAX_CONTRADICTIONS]]:
            finding = wording.format(
                name=constants.components[index].name,
                state=state,
                value=constants.values[index],
                lower=constants.lower[index],
                upper=constants.upper[index],
            )
            (contradictions if excess[index] > _acceptable_violation(options) else misses).append(finding)
    if contradictions:
        return Status.INFEASIBLE, f"The model is infeasible: {'; '.join(contradictions)}."
    if misses:
        return Status.ACCEPTABLE, f"The model is feasible only to an acceptable level: {'; '.join(misses)}."
    return Status.SOLVED, ""


def _acceptable_violation(options: Options) -> float:
    return options.acceptable_constr_viol_tol or options.constr_viol_tol or ACCEPTABLE_VIOLATION


def _excess_beyond_rounding(constants: Constants, options: Options) -> Array:
    values, lower, upper = constants.values, constants.lower, constants.upper
    below = np.where(lower > options.nlp_lower_bound_inf, lower - values, 0.0)
    above = np.where(upper < options.nlp_upper_bound_inf, values - upper, 0.0)
    excess = np.where(lower == upper, np.abs(values - lower), np.fmax(below, above))
    suspects = np.flatnonzero(excess > options.violation_tol)
    sizes = np.abs(values[suspects])
    if suspects.size and constants.term_sizes is not None:
        sizes = np.maximum(sizes, constants.term_sizes(suspects))
    excess[suspects] -= VIOLATION_ROUNDING * sizes
    return excess
