"""What Python and the runtime exchange. The declarations in C are made from these, so they cannot differ."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._driver import history
from .._engine.records import Sizing
from .._engine.statement import USER_SCALED_VIOLATION_TOL
from .._engine.statistics import COLUMNS
from .._engine.widening import NOTICEABLE
from .._globalization.search import NOISE
from .._hessian import matrix
from .._iterate import STEP_LIMIT
from .._options.declaration import VIOLATION_ROUNDING, Options
from .._qp.passes import FIRST_PENALTY, MAX_PENALTY
from .._scaling import scaler
from .._termination import optimality, step
from .._types import Array
from .._vectors import EPSILON, TINY, VALUE_ROUNDING

MOST_ITERATIONS = 100  # in the table of a report
MAX_REGULARISATIONS = 6  # of the Hessian after a failed search, where the driver would restart
HANDOVER = 0.02  # seconds that Python must have, since it can overrun a limit by some milliseconds
_OF_MODULES = {
    scaler: "LARGE_GRADIENT SMALL_GRADIENT LARGE_CONSTANT",
    history: "GAIN_MARGIN",
    step: "DECREASE_SHARE SAFE",
    optimality: """
        LARGE_MULTIPLIER UNSCALED_FACTOR ACCEPTABLE_VIOLATION ACTIVE_SLACK ROUNDING VALUE_ERROR
        ACCEPTABLE_ERROR OBJECTIVE_SHARE CANCELLING NEAR
    """,
}
CONSTANTS = {
    name: getattr(module, name) for module, names in _OF_MODULES.items() for name in names.split()
} | {
    "EPSILON": EPSILON,
    "TINY": TINY,
    "VALUE_ROUNDING": VALUE_ROUNDING,
    "VIOLATION_ROUNDING": VIOLATION_ROUNDING,
    "NOTICEABLE": NOTICEABLE,
    "MERIT_NOISE": NOISE,
    "STEP_LIMIT": STEP_LIMIT,
    "MAX_REGULARISATIONS": MAX_REGULARISATIONS,
    "FIRST_PENALTY": FIRST_PENALTY,
    "MAX_PENALTY": MAX_PENALTY,
    "FIRST_SHIFT": matrix.FIRST_SHIFT,
    "SHIFT_MEMORY": matrix.MEMORY,
}


class Code(IntEnum):
    """The numbers of Ipopt's `ApplicationReturnStatus`, under the names of `Status`, and three of our own."""

    SOLVED = 0
    ACCEPTABLE = 1
    INFEASIBLE = 2
    STALLED = 3
    DIVERGING = 4
    ITERATION_LIMIT = -1
    CPU_TIME_LIMIT = -4
    WALL_TIME_LIMIT = -5
    ILL_POSED = -11
    INVALID_NUMBER = -13
    RUNNING = 100
    DECLINED = 101
    TO_BE_WIDENED = 102


class RuntimeOptions(NamedTuple):
    tol: float
    violation_tol: float
    dual_inf_tol: float
    compl_inf_tol: float
    diverging_iterates_tol: float
    nlp_lower_bound_inf: float
    nlp_upper_bound_inf: float
    bound_relax_factor: float
    max_iter: float
    max_wall_time: float
    max_cpu_time: float
    widest_relaxation: float
    objective_unit: float
    objective_size: float
    scale_range: float  # 1 for no scaling
    calc_lam_p: float
    patience: float  # iterations after which it counts as stalled
    alone: float  # whether it must deal with difficulties itself
    takes_cold_starts: float
    takes_square_systems: float


class Report(NamedTuple):
    status: float
    iterations: float
    evaluations: float
    hessians: float
    evaluation_seconds: float
    hessian_seconds: float
    wall_seconds: float
    processor_seconds: float
    violation: float
    error: float


RECORDS = {"Options": RuntimeOptions._fields, "Report": Report._fields, "Iteration": COLUMNS}
REPORT_LENGTH = len(Report._fields) + (MOST_ITERATIONS + 1) * len(COLUMNS)


def time_limit(options: Options) -> float:
    return min(options.max_wall_time, options.max_cpu_time)


def settings(options: Options, sizing: Sizing, calc_lam_p: bool, patience: float, alone: bool) -> Array:
    """The runtime's last input. Only an exported file, with no Python behind it, has endless patience."""
    is_exported = patience == math.inf
    own = {
        "bound_relax_factor": 0.0 if is_exported else options.bound_relax_factor,
        "widest_relaxation": options.constr_viol_tol or USER_SCALED_VIOLATION_TOL,
        "objective_unit": options.obj_scaling_factor,
        "objective_size": sizing.objective,
        "scale_range": {"auto": scaler.WIDEST_RANGE, "gradient": scaler.IPOPT_RANGE}.get(
            options.scaling, 1.0
        ),
        "calc_lam_p": calc_lam_p,
        "patience": patience,
        "alone": alone,
        "takes_cold_starts": is_exported or time_limit(options) <= HANDOVER,
        "takes_square_systems": is_exported,
    }
    values = [own[name] if name in own else getattr(options, name) for name in RuntimeOptions._fields]
    return np.concatenate((values, sizing.variables, sizing.origin + np.zeros(len(sizing.variables))))
