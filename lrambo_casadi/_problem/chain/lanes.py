"""Run an SX Function on many points, each instruction on a whole array, with the interpreter's bits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ..._types import Array
from ..expressions import Setting
from ..kernel import Kernel, bind
from .lifting import column_of
from .network import Unsuited
from .tape import instruction_table

FEWEST_LANES = 80  # from which NumPy's overhead on an instruction is less than the interpreter's on all
MOST_NUMBERS = 2**22  # in the registers
# IEEE 754 fixes their results. NumPy has its own forms of the others, so those go to CasADi.
BINARY = {ca.OP_ADD: np.add, ca.OP_SUB: np.subtract, ca.OP_MUL: np.multiply, ca.OP_DIV: np.divide}
UNARY = {ca.OP_NEG: np.negative, ca.OP_SQ: np.square, ca.OP_SQRT: np.sqrt, ca.OP_FABS: np.absolute}


def mapped_kernel(
    name: str, inputs: list[Any], outputs: list[Any], arrays: list[Array], setting: Setting
) -> Kernel:
    """Runs the expressions on each row of the arrays. Each output comes for all rows, before the next one."""
    # As plain columns, since the mapped Function would repeat their patterns.
    function, lanes = ca.Function(f"stage_{name}", inputs, list(map(column_of, outputs))), len(arrays[0])
    kernel = setting.kernel("jacobian", function.map(lanes), arrays)
    flat = function.is_a("SXFunction") and function.n_instructions() > 0 and not function.find_functions(0)
    if flat and lanes >= FEWEST_LANES and lanes * function.sz_w() <= MOST_NUMBERS:
        with suppress(Unsuited):
            kernel.run_with(Lanes(function, arrays, kernel.output))
    return kernel


class Lanes:
    """Does what `function.map(lanes)` does on these arrays. An input has a row for each lane."""

    def __init__(self, function: ca.Function, inputs: Sequence[Array], output: Array) -> None:
        lanes = len(inputs[0])
        ends = lanes * np.cumsum([function.nnz_out(i) for i in range(function.n_out())])
        outputs = [each.reshape(lanes, -1) for each in np.split(output, ends[:-1])]
        registers = list(np.zeros((function.sz_w(), lanes)))
        self._buffers: list[object] = []
        self._elementwise: dict[int, ca.Function] = {}
        self._steps: list[Callable[[], object]] = []
        for place, (kind, target, first, second) in enumerate(instruction_table(function).tolist()):
            step: Callable[[], object]
            if kind in BINARY:
                step = partial(BINARY[kind], registers[first], registers[second], registers[target])
            elif kind in UNARY:
                step = partial(UNARY[kind], registers[first], registers[target])
            elif kind == ca.OP_TWICE:
                step = partial(np.add, registers[first], registers[first], registers[target])
            elif kind == ca.OP_CONST:
                step = partial(registers[target].fill, function.instruction_constant(place))
            elif kind == ca.OP_INPUT:
                step = partial(np.copyto, registers[target], inputs[first][:, second])
            elif kind == ca.OP_OUTPUT:
                step = partial(np.copyto, outputs[target][:, second], registers[first])
            else:
                sources = [registers[each] for each in function.instruction_input(place)]
                step = self._in_casadi(kind, sources, registers[target])
            self._steps.append(step)

    def _in_casadi(self, kind: int, sources: list[Array], target: Array) -> Callable[[], None]:
        if kind not in self._elementwise:
            symbols = [ca.MX.sym("a", len(target)) for _ in sources]
            result = (ca.MX.unary if len(sources) == 1 else ca.MX.binary)(kind, *symbols)
            self._elementwise[kind] = ca.Function("elementwise", symbols, [result])
        buffer, evaluate = bind(self._elementwise[kind], sources, target)
        self._buffers.append(buffer)
        return evaluate

    def __call__(self) -> None:
        for step in self._steps:
            step()
