"""Finds what rules out a solution before the first iteration."""

from __future__ import annotations

import numpy as np

from lrambo_casadi._status import Status

from .translation import Translation

MAX_NAMED = 5


def find_contradiction(translation: Translation, tolerance: float) -> tuple[Status, str] | None:
    """Crossed bounds, and fixed variables or constant rows that miss theirs by more than the tolerance."""
    request = translation.request
    findings = []
    for components, lower, upper in (
        (translation.variables, request.lbx, request.ubx),
        (translation.constraints, request.lbg, request.ubg),
    ):
        findings += [
            f"'{components[index].name}' has the crossed bounds {lower[index]} > {upper[index]}"
            for index in np.flatnonzero(lower > upper)[:MAX_NAMED]
        ]
    for constants, state in (
        (translation.fixed_variables, "is fixed at"),
        (translation.constant_rows, "has no free variable and the value"),
    ):
        components, values = constants.components, constants.values
        for index in np.flatnonzero(~np.isfinite(values)):
            return Status.INVALID_NUMBER, f"'{components[index].name}' {state} {values[index]}."
        excess = np.maximum(constants.lower - values, values - constants.upper)
        findings += [
            f"'{components[index].name}' {state} {values[index]}, "
            f"outside [{constants.lower[index]}, {constants.upper[index]}]"
            for index in np.argsort(-excess)[:MAX_NAMED]
            if excess[index] > tolerance
        ]
    return (Status.INFEASIBLE, f"The model is infeasible: {'; '.join(findings)}.") if findings else None
