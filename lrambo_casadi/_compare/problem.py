"""A model and its start as the comparison sees them, read from an nlp or an Opti without changing it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import casadi as ca
import numpy as np

from .._engine.records import Labels, Point, Request
from .._nlpsol.errors import InputError
from .._nlpsol.model import read_model
from .._opti.problem import Scaling, refuse_unsupported
from .._types import Array


@dataclass(frozen=True)
class Scaled:
    """The problem under the user's own scaling, and the way back for a point and for an objective value."""

    nlp: ca.Function
    request: Request
    unscale: Callable[[Point], Point]
    objective_factor: float


@dataclass(frozen=True)
class Problem:
    """`nlp` maps columns (x, p) to (f, g). The two signs turn f and the multipliers into the host's."""

    name: str
    nlp: ca.Function
    request: Request
    labels: Labels
    scaled: Scaled | None = None
    objective_sign: float = 1.0
    multiplier_sign: float = 1.0
    # A graph does not keep a Python Callback alive.
    owner: object = None


def flat(matrix: ca.DM) -> Array:
    return np.array(matrix.nonzeros(), dtype=float)


def read_nlp(nlp: Any, inputs: Mapping[str, Any]) -> Problem:
    """`inputs` are those of a call to nlpsol."""
    model = read_model(nlp, {})
    oracle = model.oracle
    x, g = oracle.sparsity_in(0), oracle.sparsity_out(1)
    shapes = [x, oracle.sparsity_in(1), x, x, g, g, x, g]
    arrays = {
        name: _read_input(name, inputs.get(name, default), shape)
        for name, shape, default in zip(ca.nlpsol_in(), shapes, ca.nlpsol_default_in(), strict=True)
    }
    labels = Labels(variable=_entry_names(nlp.get("x") if isinstance(nlp, Mapping) else None))
    return Problem(oracle.name(), model.on_columns(), Request(**arrays), labels, owner=model)


def _read_input(name: str, value: Any, shape: ca.Sparsity) -> Array:
    """A call to the identity repeats scalars and turns rows into columns, as a call to nlpsol does."""
    symbol = ca.MX.sym(name, shape)
    try:
        [matrix] = ca.Function("identity", [symbol], [symbol]).call([ca.DM(value)])
    except (RuntimeError, NotImplementedError):
        matrix = None
    if matrix is None or matrix.nnz() != shape.nnz():
        raise InputError(f"lrambo: '{name}' must be one number, or numbers of the shape {shape.dim()}.")
    return flat(matrix)


def _entry_names(x: Any) -> Callable[[int], str]:
    if isinstance(x, ca.SX):
        return lambda index: str(x.nz[index].name())
    if isinstance(x, ca.MX):
        return lambda index: _name_entry(x.primitives(), index)[0]
    return Labels().variable


def _name_entry(symbols: list[ca.MX], index: int) -> tuple[str, ca.MX]:
    """The name of an entry of the stacked symbols, and the symbol that holds it."""
    ends = np.cumsum([symbol.nnz() for symbol in symbols])
    position = int(np.searchsorted(ends, index, side="right"))
    symbol = symbols[position]
    if symbol.is_scalar():
        return symbol.name(), symbol
    entry, sparsity = index - int(ends[position]) + symbol.nnz(), symbol.sparsity()
    place = entry if symbol.is_vector() else f"{sparsity.row(entry)},{sparsity.get_col()[entry]}"
    return f"{symbol.name()}[{place}]", symbol


def read_opti(opti: ca.Opti) -> Problem:
    """The start is the initial guess, with the present values of the parameters."""
    copy = opti.advanced
    copy.bake()
    refuse_unsupported(copy)
    copy.solve_prepare()
    p = copy.arg()["p"]
    lbg, ubg = ca.Function("bounds", [copy.p], [ca.densify(copy.lbg), ca.densify(copy.ubg)])(p)
    x0, lam_g0 = (ca.veccat(*copy.active_values(kind)) for kind in (ca.OPTI_VAR, ca.OPTI_DUAL_G))
    nlp = {"x": copy.x, "p": copy.p, "f": copy.f, "g": copy.g}
    problem = read_nlp(nlp, {"x0": x0, "p": p, "lbg": lbg, "ubg": ubg, "lam_g0": lam_g0})
    scaled = _scaled_opti(copy, problem.request)
    return replace(problem, name="Opti", labels=_opti_labels(copy), scaled=scaled)


def _scaled_opti(opti: ca.OptiAdvanced, request: Request) -> Scaled:
    scaling, arguments = Scaling(opti), opti.arg()
    scaled_request = replace(
        request,
        lam_g0=flat(scaling.scale_multipliers(ca.DM(request.lam_g0))),
        **{name: flat(ca.densify(arguments[name])) for name in ("x0", "lbg", "ubg")},
    )

    def unscale(point: Point) -> Point:
        return Point(
            x=flat(scaling.unscale_x(ca.DM(point.x))),
            f=point.f * opti.f_linear_scale,
            g=point.g * flat(opti.g_linear_scale),
            lam_x=point.lam_x,
            lam_g=flat(scaling.unscale_multipliers(ca.DM(point.lam_g))),
        )

    nlp = read_model(scaling.problem(opti), {}).on_columns()
    return Scaled(nlp, scaled_request, unscale, opti.f_linear_scale)


def _opti_labels(opti: ca.OptiAdvanced) -> Labels:
    """Opti's own names are only numbers, so each comes with the line that declared it."""

    def variable(index: int) -> str:
        name, symbol = _name_entry(opti.active_symvar(ca.OPTI_VAR), index)
        return name + _origin(opti.get_meta(symbol).extra)

    def row(index: int) -> str:
        return f"g[{index}]" + _origin(opti.get_meta_con(opti.g_lookup(index)).extra)

    return Labels(variable, row)


def _origin(extra: Mapping[str, Any]) -> str:
    trace = extra.get("stacktrace") or {}
    frame = trace[0] if isinstance(trace, list) else trace
    return f" ({PurePath(frame['file']).name}:{frame['line']})" if "file" in frame else ""
