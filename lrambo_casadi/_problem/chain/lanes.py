"""Run an SX Function on many points, each instruction on a whole vector, with the interpreter's bits.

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
from .lifting import column_of
from .network import unless_unsuited
from .tape import instruction_table

FEWEST_LANES = 12  # from which a node costs less than the interpreter does on all of them
PRICE = 1500  # interpreted runs of one instruction that take as long as building its node
RUNS_AHEAD = 10  # that are expected of any kernel
MOST_NUMBERS = 2**22  # in the registers


def mapped_kernel(
    name: str, inputs: list[Any], outputs: list[Any], arrays: list[Array], setting: Setting
) -> Kernel:
    """Runs the expressions on each row of the arrays. Each output comes for all rows, before the next one."""
    # As plain columns, since the mapped Function would repeat their patterns.
    function, lanes = ca.Function(f"stage_{name}", inputs, list(map(column_of, outputs))), len(arrays[0])
    kernel = setting.kernel("jacobian", function.map(lanes), arrays)
    flat = function.is_a("SXFunction") and function.n_instructions() > 0 and not function.find_functions(0)
    if flat and lanes >= FEWEST_LANES and lanes * function.sz_w() <= MOST_NUMBERS:
        kernel.replace_after(max(0, PRICE // lanes - RUNS_AHEAD), partial(on_lanes, function, lanes))
    return kernel


def on_lanes(function: ca.Function, lanes: int) -> ca.Function | None:
    """Does what `function.map(lanes)` does. None if the instructions cannot be read."""
    with unless_unsuited():
        symbols = [ca.MX.sym("a", function.nnz_in(i), lanes) for i in range(function.n_in())]
        inputs = [ca.horzsplit(each.T) for each in symbols]
        outputs: list[dict[int, Any]] = [{} for _ in range(function.n_out())]
        registers: dict[int, Any] = {}
        is_unary: dict[int, bool] = {}
        for place, (kind, target, first, second) in enumerate(instruction_table(function).tolist()):
            if kind == ca.OP_CONST:
                registers[target] = ca.MX(function.instruction_constant(place))
            elif kind == ca.OP_INPUT:
                registers[target] = inputs[first][second]
            elif kind == ca.OP_OUTPUT:
                outputs[target][second] = registers[first]
            else:
                if kind not in is_unary:
                    is_unary[kind] = len(function.instruction_input(place)) == 1
                a = registers[first]
                registers[target] = (
                    ca.MX.unary(kind, a) if is_unary[kind] else ca.MX.binary(kind, a, registers[second])
                )
        return ca.Function("lanes", symbols, [_by_lanes(each, lanes) for each in outputs])
    return None


def _by_lanes(entries: dict[int, Any], lanes: int) -> Any:
    """A column for each lane. An entry that is constant is one number so far."""
    columns = [ca.densify(entries[i]) for i in range(len(entries))]
    columns = [each if each.numel() == lanes else ca.repmat(each, lanes) for each in columns]
    return ca.horzcat(*columns).T if columns else ca.MX(0, lanes)
