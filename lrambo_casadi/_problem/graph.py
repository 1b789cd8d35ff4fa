"""The derivative functions of a CasADi graph: each is built on first use, and runs on NumPy buffers."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._model import Pattern
from .._types import Array


@dataclass
class Meter:
    """The calls of one kind, and their time."""

    calls: int = 0
    sweeps: int = 0
    wall: float = 0.0
    processor: float = 0.0

    def clear(self) -> None:
        self.calls, self.sweeps, self.wall, self.processor = 0, 0, 0.0, 0.0


class Kernel:
    """A Function bound to fixed arrays. Its outputs lie end to end in `output`, which each run overwrites."""

    def __init__(self, function: ca.Function, inputs: Sequence[Array], meter: Meter, sweeps: int) -> None:
        self.inputs, self._meter, self._sweeps = inputs, meter, sweeps
        self._function = function
        self._buffer, self._evaluate = function.buffer()
        sizes = [function.nnz_out(i) for i in range(function.n_out())]
        self.output = np.zeros(sum(sizes))
        for i, array in enumerate(inputs):
            if array.size:
                self._buffer.set_arg(i, array.reshape(-1).data)
        start = 0
        for i, size in enumerate(sizes):
            if size:
                self._buffer.set_res(i, self.output[start : start + size].data)
            start += size

    def run(self, x: Array) -> Array:
        """An evaluation that fails, by an assertion in the model for one, gives NaN."""
        meter = self._meter
        self.inputs[0][:] = x
        wall, processor = time.perf_counter(), time.process_time()
        try:
            self._evaluate()
            if self._buffer.ret():
                self.output.fill(np.nan)
        except RuntimeError as error:
            # CasADi turns Ctrl-C inside a Callback into a RuntimeError that quotes it.
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from error
            self.output.fill(np.nan)
        meter.wall += time.perf_counter() - wall
        meter.processor += time.process_time() - processor
        meter.calls += 1
        meter.sweeps += self._sweeps
        return self.output


class Graph:
    """The expressions of a Function (x, p) -> (f, g), and the kernels made from them."""

    def __init__(self, nlp: ca.Function, function_options: Mapping[str, Any]) -> None:
        self._options = dict(function_options)
        if nlp.is_a("SXFunction"):
            self._symbol, inputs = ca.SX.sym, nlp.sx_in()
            outputs = nlp.call(inputs)
        else:
            self._symbol, inputs = ca.MX.sym, nlp.mx_in()
            outputs = nlp.call(inputs, nlp.is_a("MXFunction"), False)
        self._nlp = nlp
        self.x, self._p = inputs
        self._f, self.g = outputs
        self.n, self.m = nlp.nnz_in(0), nlp.nnz_out(1)
        self.parameters = np.zeros(nlp.nnz_in(1))
        self._x_buffer = np.zeros(self.n)
        self.meters = {kind: Meter() for kind in ("forward", "reverse", "jacobian", "parameter")}
        self._sweeps: dict[tuple[str, int], Kernel] = {}

    @property
    def has_calls(self) -> bool:
        return not self._nlp.is_a("SXFunction") and bool(self._nlp.find_functions(0))

    @cached_property
    def _jacobian(self) -> Any:
        """J', whose entries CasADi stores in the order of the rows of J."""
        return ca.jacobian(self.g, self.x).T if self.m else type(self.x)(self.n, 0)

    @cached_property
    def pattern(self) -> Pattern:
        columns, rows = self._jacobian.sparsity().get_triplet()
        return Pattern(self.n, self.m, np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp))

    @cached_property
    def first_order(self) -> Kernel:
        """Outputs f, g, grad f and the entries of J."""
        gradient = ca.densify(ca.gradient(self._f, self.x))
        return self._kernel("jacobian", [self._f, self.g, gradient, self._jacobian], None, 1)

    def forward(self, width: int) -> Kernel:
        """Takes `width` directions v; outputs f, g and then (grad f . v, J v) for each."""
        if ("forward", width) not in self._sweeps:
            seeds = self._symbol("v", self.n, width)
            products = ca.densify(ca.jtimes(self._stacked, self.x, seeds))
            self._sweeps["forward", width] = self._kernel("forward", [self._stacked, products], seeds, width)
        return self._sweeps["forward", width]

    def reverse(self, width: int) -> Kernel:
        """Takes `width` weights (w, y); outputs w grad f + J'y for each."""
        if ("reverse", width) not in self._sweeps:
            seeds = self._symbol("y", 1 + self.m, width)
            products = ca.densify(ca.jtimes(self._stacked, self.x, seeds, True))
            self._sweeps["reverse", width] = self._kernel("reverse", [products], seeds, width)
        return self._sweeps["reverse", width]

    def second_order(self) -> Kernel:
        """Takes weights (w, y) followed by a direction v; outputs w grad f + J'y and its derivative along v.

        It counts as two reverse sweeps: the gradient's own, and its tangent.
        """
        seeds = self._symbol("yv", 1 + self.m + self.n)
        gradient = ca.densify(ca.jtimes(self._stacked, self.x, seeds[: 1 + self.m], True))
        product = ca.densify(ca.jtimes(gradient, self.x, seeds[1 + self.m :]))
        return self._kernel("reverse", [gradient, product], seeds, 2)

    def parameter_multipliers(self, x: Array, lam_g: Array) -> Array:
        """lam_p = -d(f + lam_g'g)/dp."""
        kernel = self._parameter_gradient
        kernel.inputs[2][0] = np.r_[1.0, lam_g]
        return -kernel.run(x)

    @cached_property
    def _parameter_gradient(self) -> Kernel:
        seeds = self._symbol("y", 1 + self.m)
        return self._kernel(
            "parameter", [ca.densify(ca.jtimes(self._stacked, self._p, seeds, True))], seeds, 1
        )

    @cached_property
    def _stacked(self) -> Any:
        return ca.vertcat(self._f, self.g)

    def _kernel(self, kind: str, outputs: list[Any], seeds: Any, sweeps: int) -> Kernel:
        symbols, arrays = [self.x, self._p], [self._x_buffer, self.parameters]
        if seeds is not None:
            symbols.append(seeds)
            arrays.append(np.zeros(seeds.shape[::-1]))
        function = ca.Function(f"nlp_{kind}_{sweeps}", symbols, outputs, self._options)
        return Kernel(function, arrays, self.meters[kind], sweeps)
