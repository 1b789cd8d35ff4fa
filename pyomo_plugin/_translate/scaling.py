"""The `scaling_factor` suffix: the solver sees each variable, row and objective times its factor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from lrambo_casadi._engine.records import Point, Request
from lrambo_casadi._types import Array

from .grey_boxes.box import BoxRow
from .suffixes import read_suffix
from .translation import Translation

SUFFIX = "scaling_factor"


@dataclass(frozen=True)
class Scaling:
    objective: float
    variables: Array
    rows: Array

    def scale_function(self, nlp: ca.Function) -> ca.Function:
        x, p = nlp.sx_in()
        f, g = nlp(x / ca.DM(self.variables), p)
        scaled_rows = g * ca.DM(self.rows) if self.rows.size else g
        return ca.Function("nlp", [x, p], [f * self.objective, scaled_rows], ["x", "p"], ["f", "g"])

    def scale_request(self, request: Request) -> Request:
        return replace(
            request,
            x0=request.x0 * self.variables,
            lbx=request.lbx * self.variables,
            ubx=request.ubx * self.variables,
            lbg=request.lbg * self.rows,
            ubg=request.ubg * self.rows,
            lam_x0=request.lam_x0 * self.objective / self.variables,
            lam_g0=request.lam_g0 * self.objective / self.rows,
        )

    def unscale_point(self, point: Point, request: Request) -> Point:
        """`request` is the unscaled one, whose bounds the division could miss by rounding."""
        return Point(
            x=np.clip(point.x / self.variables, request.lbx, request.ubx),
            f=point.f / self.objective,
            g=point.g / self.rows,
            lam_x=point.lam_x * self.variables / self.objective,
            lam_g=point.lam_g * self.rows / self.objective,
        )


def read_scaling(model: Any, translation: Translation) -> Scaling | None:
    """None if every factor is 1."""
    variables, objective = translation.variables, translation.objective
    components = [*variables, *translation.constraints, *([] if objective is None else [objective])]
    factors = read_suffix(model, SUFFIX, components, 1.0)
    if translation.boxes:
        factors *= [each.scaling_factor if isinstance(each, BoxRow) else 1.0 for each in components]
    for index in np.flatnonzero(~(np.isfinite(factors) & (factors > 0))):
        raise ValueError(
            f"lrambo: the {SUFFIX} of '{components[index].name}' must be above 0, not {factors[index]}."
        )
    if np.all(factors == 1):
        return None
    rows = factors[len(variables) :][: len(translation.constraints)]
    return Scaling(1.0 if objective is None else float(factors[-1]), factors[: len(variables)], rows)
