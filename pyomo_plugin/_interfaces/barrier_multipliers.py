"""The small multipliers that Ipopt leaves on bounds that are not active.

Ipopt ends on its central path, where multiplier times slack is the barrier parameter. Pyomo's tools rebuild
the barrier's matrix from these numbers, and without them it is singular wherever a bounded variable is idle.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lrambo_casadi._options.ipopt import IPOPTS_DEFAULTS
from lrambo_casadi._types import Array

from .._translate.translation import MAX_IDLE_MULTIPLIER
from .outcome import Outcome

# Ipopt's least barrier parameter is tol / (1 + barrier_tol_factor), and the factor's default is 10.
TOLERANCE_PER_BARRIER = 11


def _idle_multipliers(slacks: Array, tol: float) -> Array:
    """Their sizes. They are zero for a bound that is missing or met."""
    barrier = min(tol, IPOPTS_DEFAULTS["tol"]) / TOLERANCE_PER_BARRIER
    sizes = np.divide(barrier, slacks, out=np.zeros(len(slacks)), where=slacks > 0)
    return np.minimum(sizes, MAX_IDLE_MULTIPLIER)


def with_idle_multipliers(outcome: Outcome, tol: float) -> Outcome:
    solution, request = outcome.solution, outcome.translation.request
    if solution is None or not outcome.status.success:
        return outcome
    x, suffixes = np.array(solution.values), dict(solution.variable_suffixes)
    for name, side, slacks in (("ipopt_zL_out", 1, x - request.lbx), ("ipopt_zU_out", -1, request.ubx - x)):
        idle = 0.0 + side * outcome.translation.sign * _idle_multipliers(slacks, tol)
        suffixes[name] = np.where(suffixes[name], suffixes[name], idle).tolist()
    return replace(outcome, solution=replace(solution, variable_suffixes=suffixes))
