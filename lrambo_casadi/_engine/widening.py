"""`bound_relax_factor`: Ipopt solves a problem with slightly wider bounds, and scripts rely on its figures.

The solve keeps to the true bounds. The wider ones get a last few steps, only where they change the answer.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._driver.solve import Outcome
from .._options.declaration import Options
from .._status import Status
from .._types import Array
from .records import Request
from .statement import USER_SCALED_VIOLATION_TOL, unscaled

NOTICEABLE = 1e-4  # change of the objective; Ipopt's default `compl_inf_tol` leaves it as uncertain
WIDENING_STEPS = 30  # at a degenerate solution they converge only linearly
WITHIN_REACH = 1e3  # scaled violation that wider bounds may cure, in multiples of the factor


def matters(outcome: Outcome, request: Request, options: Options) -> bool:
    residuals = outcome.residuals
    if not options.bound_relax_factor or residuals is None:
        return False
    if outcome.status in (Status.INFEASIBLE, Status.STALLED):
        return 0 < residuals.iterate.primal <= WITHIN_REACH * options.bound_relax_factor
    if not outcome.status.success:
        return False
    point = unscaled(residuals.iterate, residuals.bound_multipliers)
    gain = np.abs(point.lam_x * (request.lbx != request.ubx)).dot(_width(point.x, options))
    gain += np.abs(point.lam_g * (request.lbg != request.ubg)).dot(_width(point.g, options))
    return bool(gain > NOTICEABLE)


def widened(request: Request, options: Options) -> Request:
    def apart(lower: Array, upper: Array) -> tuple[Array, Array]:
        return lower - _width(lower, options) * (lower != upper), upper + _width(upper, options) * (
            lower != upper
        )

    (lbx, ubx), (lbg, ubg) = apart(request.lbx, request.ubx), apart(request.lbg, request.ubg)
    return replace(request, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)


def _width(bounds: Array, options: Options) -> Array:
    widest = options.constr_viol_tol or USER_SCALED_VIOLATION_TOL
    return np.minimum(options.bound_relax_factor * np.maximum(1.0, np.abs(bounds)), widest)
