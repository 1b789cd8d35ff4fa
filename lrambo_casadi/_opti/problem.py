"""Read a baked Opti as a scaled nonlinear program, and describe its rows in the user's terms."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from .._engine.records import Labels
from .._nlpsol.errors import InputError
from .._nlpsol.model import read_model
from .._nlpsol.settings import Settings, nest, read_settings
from .._nlpsol.solver import Solver
from .._options.declaration import DECLARATIONS
from .._options.ipopt_table import is_ipopt_option
from .._options.names import IPOPT, NAME

# A name this like one of ours, unless it is Ipopt's, is a misspelling.
MISSPELLING_SIMILARITY = 0.85
# Opti passes every bound as a row, and has no use for lam_p.
_DEFAULTS = {"detect_simple_bounds": True, "calc_lam_p": False}


def read_opti_settings(
    solver: str,
    plugin_options: Mapping[str, Any] | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Settings:
    """The arguments of `Opti.solver`. The last dict has no prefix, so it may hold Ipopt's names or ours."""
    options, as_ipopt = nest(plugin_options or {}), solver != NAME
    for name, value in nest(solver_options or {}).items():
        if is_ipopt_option(name):
            # Ipopt's block does not override ours, and the last dict must override both.
            if isinstance(options.get(NAME), dict):
                options[NAME].pop(name, None)
            ours = False
        else:
            ours = bool(difflib.get_close_matches(name, DECLARATIONS, n=1, cutoff=MISSPELLING_SIMILARITY))
        options[f"{NAME if ours else IPOPT}.{name}"] = value
    settings = read_settings(_DEFAULTS | options, as_ipopt)
    as_given = {"detect_simple_bounds": bool(options.get("detect_simple_bounds"))}
    return replace(settings, for_ipopt=settings.for_ipopt | as_given)


class Scaling:
    """The solver sees (x - offset) / x_scale, f / f_scale and g / g_scale. Works on MX and on DM."""

    def __init__(self, opti: ca.OptiAdvanced) -> None:
        self._x, self._offset = opti.x_linear_scale, opti.x_linear_scale_offset
        self._f, self._g = opti.f_linear_scale, opti.g_linear_scale
        self._moves_x = not (self._x.is_one() and self._offset.is_zero())
        self._moves_g = not self._g.is_one()

    def scale_x(self, x: Any) -> Any:
        return (x - self._offset) / self._x if self._moves_x else x

    def unscale_x(self, x: Any) -> Any:
        return x * self._x + self._offset if self._moves_x else x

    def scale_g(self, g: Any) -> Any:
        return g / self._g if self._moves_g else g

    def scale_multipliers(self, lam_g: Any) -> Any:
        return lam_g * (self._g / self._f)

    def unscale_multipliers(self, lam_g: Any) -> Any:
        return lam_g * (self._f / self._g)

    @property
    def moves_multipliers(self) -> bool:
        return self._moves_g or self._f != 1

    def problem(self, opti: ca.OptiAdvanced) -> dict[str, ca.MX]:
        x, f, g = opti.x, opti.f, opti.g
        if self._moves_x:
            scaled = ca.MX.sym("x", x.numel())
            f, g = ca.Function("unscaled", [x, opti.p], [f, g]).call(
                [self.unscale_x(scaled), opti.p], True, False
            )
            x = scaled
        return {"x": x, "p": opti.p, "f": f / self._f, "g": self.scale_g(g)}


def build_solver(opti: ca.OptiAdvanced, settings: Settings) -> tuple[Solver, Scaling]:
    refuse_unsupported(opti)
    scaling = Scaling(opti)
    frozen = opti.baked_copy()  # The solver may outlive this state of the problem.
    labels = Labels(
        variable=lambda index: f"x[{index}] ({_one_line(frozen.x_describe(int(index)))})",
        row=lambda index: f"g[{index}] ({_one_line(frozen.g_describe(int(index)))})",
    )
    model = read_model(scaling.problem(opti), settings.oracle_options)
    solver = Solver("solver", model, settings, labels)
    solver._runner.objective_unit = float(opti.f_linear_scale)
    return solver, scaling


def infeasibility_report(
    opti: ca.OptiAdvanced, tol: float = 0.0, opts: Mapping[str, Any] | None = None
) -> str:
    """The rows that the latest point violates by more than `tol`, unscaled, with where each was declared."""
    lower, values, upper = (np.ravel(opti.value(ca.densify(each))) for each in (opti.lbg, opti.g, opti.ubg))
    violations = np.maximum(lower - values, values - upper)
    lines = [f"Violated constraints (tol {tol:g}), in order of declaration:"]
    for row in np.flatnonzero(~(violations <= tol)).tolist():
        lines += [
            f"------- i = {row}/{values.size} ------",
            f"{lower[row]:g} <= {values[row]:g} <= {upper[row]:g} (viol {violations[row]:g})",
            opti.g_describe(row, dict(opts or {})),
        ]
    return "\n".join(lines)


def refuse_unsupported(opti: ca.OptiAdvanced) -> None:
    """Opti leaves both of these out of x and g without a word."""
    for variable in opti.active_symvar(ca.OPTI_VAR):
        if opti.get_meta(variable).domain != ca.OPTI_DOMAIN_REAL:
            raise InputError(f"lrambo: integer variables are not supported: {opti.describe(variable)}")
    for constraint in opti.constraints():
        if opti.get_meta_con(constraint).type == ca.OPTI_PSD:
            raise InputError(
                "lrambo: matrix inequalities are not supported. To compare entry by entry, apply vec() to "
                f"both sides: {opti.describe(constraint)}"
            )


def _one_line(text: str) -> str:
    return " ".join(text.split())
