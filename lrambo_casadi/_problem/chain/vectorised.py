"""Vectorised evaluation of an SX Function: each instruction runs on all points, with the interpreter's bits.

The interpreter spends most of its time on finding out what the next instruction is. An MX graph with one
node for each instruction pays for that once for all points.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import casadi as ca

from ..._types import Array
from ..expressions import Setting
from ..kernel import Kernel
from ..operations import MOST_INTERMEDIATES
from .lifting import column_of
from .network import unless_unsuited
from .tape import instructions

FEWEST_POINTS = 12  # from which a node costs less than the interpreter does on all of them
BUILD_COST = 1500  # interpreted runs of one instruction that take as long as building its node
RUNS_AHEAD = 10  # that are expected of any kernel


def mapped_kernel(
    name: str, inputs: list[Any], outputs: list[Any], arrays: list[Array], setting: Setting
) -> Kernel:
    """Runs the expressions on each row of the arrays. Each output comes for all rows, before the next one."""
    # As plain columns, since the mapped Function would repeat their patterns.
    function, points = ca.Function(f"stage_{name}", inputs, list(map(column_of, outputs))), len(arrays[0])
    kernel = setting.kernel("jacobian", function.map(points), arrays)
    flat = function.is_a("SXFunction") and function.n_instructions() > 0 and not function.find_functions(0)
    if flat and points >= FEWEST_POINTS and points * function.sz_w() <= MOST_INTERMEDIATES:
        kernel.replace_after(max(0, BUILD_COST // points - RUNS_AHEAD), partial(vectorised, function, points))
    return kernel


def vectorised(function: ca.Function, points: int) -> ca.Function | None:
    """Does what `function.map(points)` does. None if CasADi refuses an instruction."""
    with unless_unsuited():
        symbols = [ca.MX.sym("a", function.nnz_in(i), points) for i in range(function.n_in())]
        outputs = on_vectors(function, [ca.horzsplit(each.T) for each in symbols], points)
        matrices = [ca.horzcat(*vectors).T if vectors else ca.MX(0, points) for vectors in outputs]
        return ca.Function("vectorised", symbols, matrices)
    return None


def on_vectors(function: ca.Function, inputs: list[list[ca.MX]], points: int) -> list[list[ca.MX]]:
    """For an SX Function without calls. Each entry of an input or an output is a vector over the points."""
    outputs: list[dict[int, ca.MX]] = [{} for _ in range(function.n_out())]
    registers: dict[int, ca.MX] = {}
    is_unary: dict[int, bool] = {}
    for place, (kind, target, first, second) in enumerate(instructions(function)):
        if kind == ca.OP_CONST:
            registers[target] = ca.MX(function.instruction_constant(place))
        elif kind == ca.OP_INPUT:
            registers[target] = inputs[first][second]
        elif kind == ca.OP_OUTPUT:
            outputs[target][second] = _vector(registers[first], points)
        else:
            if kind not in is_unary:
                is_unary[kind] = len(function.instruction_input(place)) == 1
            a = registers[first]
            registers[target] = (
                ca.MX.unary(kind, a) if is_unary[kind] else ca.MX.binary(kind, a, registers[second])
            )
    return [[entries[i] for i in range(len(entries))] for entries in outputs]


def _vector(entry: ca.MX, points: int) -> ca.MX:
    """An entry that is constant is one number so far."""
    dense = ca.densify(entry)
    return dense if dense.numel() == points else ca.repmat(dense, points)
