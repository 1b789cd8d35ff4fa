"""What `k_aug` and `dot_sens` do, through files in the working folder that are in the NL writer's order.

Each function returns a sentence on what it has done.
"""

from __future__ import annotations

import io
import time
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from lrambo_casadi._types import Array, Indices

from ..._translate.suffixes import read_suffix
from ..._translate.translation import Translation, translate
from ..evaluator import Evaluator
from .derivatives import differentiate
from .parameters import marked_rows
from .stationary import SensitivityError, StationaryPoint

DERIVATIVES = "dsdp_in_.in"
# Enough digits to give back the same number.
NUMBER = "%.17g"


def write_derivatives(model: Any) -> str:
    """For each row in the suffix `dcdp`, a block of -dx/dp, where p is its right-hand side."""
    started = time.perf_counter()
    # A failure must not leave an earlier model's numbers for dot_sens.
    Path(DERIVATIVES).unlink(missing_ok=True)
    translation, order = _translated(model), _written(model)
    rows = marked_rows(model, "dcdp", translation)
    found = differentiate(StationaryPoint(translation, translation.request.x0), rows)
    columns = _places(order.variables, translation.variables)
    np.savetxt(DERIVATIVES, 0.0 - found.values[columns].T.ravel(), NUMBER)
    np.savetxt("conorder.txt", read_suffix(model, "dcdp", order.constraints, 0.0), "%d")
    np.savetxt("timings_k_aug_dsdp.txt", [time.perf_counter() - started], NUMBER)
    return f"Wrote the derivatives of {len(columns)} variables for {len(rows)} parameters."


def write_gradients(model: Any) -> str:
    """The objective's gradient, and the Jacobian as triples (column, row, value) that count from 1."""
    translation, order = _translated(model), _written(model)
    evaluator, x = Evaluator(translation.program, translation.parameters), translation.request.x0
    gradient, jacobian = evaluator.slopes(x)
    if not np.isfinite(np.hstack((*evaluator.values(x), gradient, jacobian.data))).all():
        raise SensitivityError(f"A value or a slope is not finite. {translation.externals.failure}".strip())
    columns = _places(translation.variables, order.variables)[jacobian.col]
    rows = _places(translation.constraints, order.constraints)[jacobian.row]
    triples = np.column_stack((columns + 1, rows + 1, jacobian.data))[(columns >= 0) & (rows >= 0)]
    folder = Path("GJH")
    folder.mkdir(exist_ok=True)
    gradient = translation.sign * gradient[_places(order.variables, translation.variables)]
    np.savetxt(folder / "gradient_f_print.txt", gradient, NUMBER)
    np.savetxt(folder / "A_print.txt", triples, NUMBER, "\t")
    return "Wrote the gradient and the Jacobian."


def move_variables(model: Any) -> str:
    """By the derivatives times the suffix `DeltaP`. A variable without a derivative stays."""
    started, order = time.perf_counter(), _written(model)
    marks = read_suffix(model, "dcdp", order.constraints, 0.0)
    rows = sorted(np.flatnonzero(marks).tolist(), key=marks.__getitem__)
    shifts = read_suffix(model, "DeltaP", [order.constraints[row] for row in rows], 0.0)
    moves = shifts @ _read_derivatives(len(rows), len(order.variables))
    for variable, move in zip(order.variables, moves.tolist(), strict=True):
        if not np.isnan(move):
            variable.set_value((variable.value or 0.0) + move, skip_validation=True)
    np.savetxt("delta_p.out", shifts, NUMBER)
    np.savetxt("dot_out.out", moves, NUMBER)
    np.savetxt("timings_dot_driver_dsdp.txt", [time.perf_counter() - started], NUMBER)
    return f"Moved {np.count_nonzero(~np.isnan(moves))} variables."


def _read_derivatives(parameters: int, variables: int) -> Array:
    path = Path(DERIVATIVES)
    numbers = np.array(path.read_text().split() if path.is_file() else [], dtype=float)
    if not numbers.size or numbers.size != parameters * variables:
        raise ValueError(
            f"lrambo: dot_sens finds no '{DERIVATIVES}' for {variables} variables and {parameters} "
            "parameters in the working folder. Run k_aug with dsdp_mode on this model first."
        )
    return numbers.reshape(parameters, variables)


def _translated(model: Any) -> Translation:
    return translate(model, warm_start=False, relax_integers=True)


def _written(model: Any) -> Any:
    """The writer's variables and constraints, under the settings of `model.write`."""
    return NLWriter().write(
        model, io.StringIO(), linear_presolve=False, scale_model=False, skip_trivial_constraints=False
    )


def _places(components: list[Any], among: list[Any]) -> Indices:
    """-1 for one that is not there."""
    places = {id(each): place for place, each in enumerate(among)}
    return np.array([places.get(id(each), -1) for each in components], dtype=np.intp)
