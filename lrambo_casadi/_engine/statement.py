"""Between the problem as the user states it and as the loops see it: bounds, tolerances and units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._iterate import Bounds, Iterate
from .._model import Scales
from .._options.declaration import Options
from .._types import Array
from .._vectors import power_of_two
from .messages import well_posed
from .records import Labels, Point, Request

# Ipopt's default for `constr_viol_tol`: the unscaled violation allowed under the user's scaling.
USER_SCALED_VIOLATION_TOL = 1e-4


class Statement:
    def __init__(self, options: Options, n: int, m: int, units: Scales | None) -> None:
        self._options, given = options, units or Scales.none(n, m)
        objective = given.objective * options.obj_scaling_factor
        self.units = Scales(objective, power_of_two(given.variables), given.rows)
        unscaled_tol = options.constr_viol_tol or max(USER_SCALED_VIOLATION_TOL, options.tol)
        self.tolerance = np.minimum(options.violation_tol / given.rows, unscaled_tol)

    def checked(self, request: Request, labels: Labels) -> Request:
        """With bounds that are well posed, and infinite where they are huge. Raises ValueError."""
        lower, upper = np.concatenate((request.lbx, request.lbg)), np.concatenate((request.ubx, request.ubg))
        # Most are plain: in order, and either moderate or infinite on their own side.
        moderate = min(-self._options.nlp_lower_bound_inf, self._options.nlp_upper_bound_inf)
        plain = np.count_nonzero(np.abs(lower) < moderate) + np.count_nonzero(lower == -np.inf)
        plain += np.count_nonzero(np.abs(upper) < moderate) + np.count_nonzero(upper == np.inf)
        if plain == 2 * len(lower) and not np.count_nonzero(lower > upper):
            return request
        return self._without_huge_bounds(well_posed(request, labels))

    def _without_huge_bounds(self, request: Request) -> Request:
        """A fixed value stays, however large."""
        low, high = self._options.nlp_lower_bound_inf, self._options.nlp_upper_bound_inf

        def opened(lower: Array, upper: Array) -> tuple[Array, Array]:
            apart = lower != upper
            return np.where(apart & (lower <= low), -np.inf, lower), np.where(
                apart & (upper >= high), np.inf, upper
            )

        (lbx, ubx), (lbg, ubg) = opened(request.lbx, request.ubx), opened(request.lbg, request.ubg)
        return replace(request, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)

    def bounds(self, request: Request, scales: Scales) -> Bounds:
        lower, upper = np.concatenate((request.lbx, request.lbg)), np.concatenate((request.ubx, request.ubg))
        return Bounds(lower, upper, scales, self.units, self.tolerance)


def unscaled(iterate: Iterate, bound_multipliers: Array) -> Point:
    scales, point = iterate.bounds.scales, iterate.point
    # Adding zero turns -0.0 into 0.0.
    lam_x = bound_multipliers * scales.variables / scales.objective + 0.0
    lam_g = iterate.multipliers * scales.rows / scales.objective + 0.0
    return Point(point.x / scales.variables, point.f / scales.objective, point.c / scales.rows, lam_x, lam_g)
