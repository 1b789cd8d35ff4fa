"""The derivative functions of a CasADi graph: each is built on first use, and runs on NumPy buffers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._model import Pattern
from .._native.upgrade import Upgrades
from .._types import Array
from .chain.matrices import Chain, chain_of
from .kernel import ArrayKernel, Failures, Kernel, Meter

KINDS = ("values", "forward", "reverse", "jacobian", "hessian", "parameter")


@dataclass(frozen=True)
class Derivatives:
    """CasADi Functions of the user's own, on dense columns, that replace those derived from the graph."""

    grad_f: Any = None  # (x, p) -> (f, grad f)
    jac_g: Any = None  # (x, p) -> (g, J)
    hess_lag: Any = None  # (x, p, lam_f, lam_g) -> the Lagrangian's Hessian, or its upper triangle
    make_hess_lag: Callable[[], Any] | None = None  # builds `hess_lag` when it is first needed


class Graph:
    """The expressions of a Function (x, p) -> (f, g), and the kernels made from them."""

    def __init__(
        self,
        nlp: ca.Function,
        function_options: Mapping[str, Any],
        derivatives: Derivatives | None = None,
        native: bool = False,
    ) -> None:
        self._given = derivatives or Derivatives()
        self._options = dict(function_options)
        # The options may ask for `jit`, or for checks and prints that compiled code would leave out.
        self._upgrades = Upgrades() if native and not self._options else None
        self.nlp, self._is_scalar = nlp, nlp.is_a("SXFunction")
        self._symbol = ca.SX.sym if self._is_scalar else ca.MX.sym
        self.x, self._p = nlp.sx_in() if self._is_scalar else nlp.mx_in()
        self.n, self.m = nlp.nnz_in(0), nlp.nnz_out(1)
        self.parameters = np.zeros(nlp.nnz_in(1))
        self._x_buffer = np.zeros(self.n)
        self.meters = {kind: Meter() for kind in KINDS}
        self.failures = Failures()
        self._sweeps: dict[tuple[str, int], Kernel] = {}

    def begin(self, parameters: Array) -> None:
        """Start a solve."""
        self.parameters[:], self.failures.text = parameters, ""
        for meter in self.meters.values():
            meter.clear()

    @cached_property
    def _outputs(self) -> list[Any]:
        return list(self.nlp.call([self.x, self._p], self.nlp.is_a("MXFunction"), False))

    @property
    def _f(self) -> Any:
        return self._outputs[0]

    @property
    def g(self) -> Any:
        return self._outputs[1]

    @cached_property
    def has_objective(self) -> bool:
        if not (self._is_scalar and self.nlp.nnz_out(0)):
            return not self._f.is_constant()
        # A scalar graph computes f first, so this takes no copy of it.
        return list(map(self.nlp.instruction_id, (0, 1))) != [ca.OP_CONST, ca.OP_OUTPUT]

    @cached_property
    def _chain(self) -> Chain | None:
        if self._options or self.has_given_jacobian:
            return None
        arrays = [np.zeros(self.n), self.parameters]
        return chain_of(self.nlp, lambda part: Kernel(part, arrays, Meter(), 0, self.failures).run)

    @cached_property
    def has_calls(self) -> bool:
        return bool(self.nlp.find_functions(0))

    @cached_property
    def _jacobian(self) -> Any:
        """J', whose entries CasADi stores in the order of the rows of J."""
        if not self.m:
            return type(self.x)(self.n, 0)
        return ca.jacobian(self.g, self.x).T

    @cached_property
    def pattern(self) -> Pattern:
        if self._chain is not None:
            return self._chain.first.pattern
        given = self._given.jac_g
        return pattern_of(self._jacobian.sparsity() if given is None else given.sparsity_out(1).T)

    @property
    def known_entries(self) -> int | None:
        """Those of J, where they can be counted without a symbolic build."""
        if self._chain is not None:
            return len(self.pattern.rows)
        return None if self._given.jac_g is None else int(self._given.jac_g.nnz_out(1))

    @cached_property
    def values(self) -> Kernel:
        """Outputs f and g."""
        if self._options:
            return self._kernel("values", [self._f, self.g], None, 0)
        arrays = [self._x_buffer, self.parameters]
        return Kernel(self.nlp, arrays, self.meters["values"], 0, self.failures, self._upgrades)

    @cached_property
    def first_order(self) -> Kernel | ArrayKernel:
        """Outputs grad f and the entries of J."""
        if self._chain is not None:
            return ArrayKernel(self._chain.first, [self._x_buffer, self.parameters], self.meters["jacobian"])
        if not self.has_given_jacobian:
            return self._kernel("jacobian", [self._gradient(), self._jacobian], None, 1)
        # MX symbols call a Function, where SX symbols would copy it.
        given, own, symbols = self._given, [self.x, self._p], self.nlp.mx_in()
        grad_f = ca.Function("grad_f", own, [self._gradient()]) if given.grad_f is None else given.grad_f
        if given.jac_g is None:
            transposed = ca.Function("jac_g", own, [self._jacobian])(*symbols)
        else:
            transposed = given.jac_g(*symbols)[1].T
        outputs = [ca.densify(grad_f.call(symbols)[-1]), transposed]
        return self._kernel("jacobian", outputs, None, 1, symbols)

    def _gradient(self) -> Any:
        return ca.densify(ca.gradient(self._f, self.x))

    @property
    def has_given_jacobian(self) -> bool:
        return self._given.jac_g is not None or self._given.grad_f is not None

    @property
    def has_given_hessian(self) -> bool:
        """Whether a sparse Hessian comes at next to no cost: from the user, or from the chain rule."""
        return self._hessian_is_given or (self._chain is not None and self._chain.has_cheap_hessian)

    @property
    def _hessian_is_given(self) -> bool:
        return self._given.hess_lag is not None or self._given.make_hess_lag is not None

    @cached_property
    def lagrangian_gradient(self) -> tuple[Any, Any]:
        """The symbols of the weights (w, y), and w grad f + J'y."""
        weights = self._symbol("y", 1 + self.m)
        return weights, ca.densify(ca.jtimes(self._stacked, self.x, weights, True))

    @cached_property
    def hessian(self) -> tuple[Kernel | ArrayKernel, Pattern]:
        """Takes weights (w, y); outputs this pattern, the lower triangle of the Hessian of w f + y'g."""
        second = None if self._hessian_is_given or self._chain is None else self._chain.second
        if second is not None:
            arrays = [self._x_buffer, self.parameters, np.zeros((1, 1 + self.m))]
            return ArrayKernel(second, arrays, self.meters["hessian"]), second.pattern
        kernel = self._symbolic_hessian()
        return kernel, pattern_of(kernel.function.sparsity_out(0))

    def _symbolic_hessian(self) -> Kernel:
        if not self._hessian_is_given:
            weights, gradient = self.lagrangian_gradient
            matrix = ca.jacobian(gradient, self.x, {"symmetric": True})
            return self._kernel("hessian", [ca.triu(matrix)], weights, 1)
        make = self._given.make_hess_lag
        given = self._given.hess_lag if make is None else make()
        symbols, weights = self.nlp.mx_in(), ca.MX.sym("y", 1 + self.m)
        matrix = given(*symbols, weights[0], weights[1:, :])
        return self._kernel("hessian", [ca.triu(matrix)], weights, 1, symbols)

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

    def _kernel(self, kind: str, outputs: list[Any], seeds: Any, sweeps: int, own: Any = None) -> Kernel:
        symbols, arrays = list(own or (self.x, self._p)), [self._x_buffer, self.parameters]
        if seeds is not None:
            symbols.append(seeds)
            arrays.append(np.zeros(seeds.shape[::-1]))
        function = ca.Function(f"nlp_{kind}_{sweeps}", symbols, outputs, self._options)
        return Kernel(function, arrays, self.meters[kind], sweeps, self.failures, self._upgrades)


def pattern_of(transposed: ca.Sparsity) -> Pattern:
    """That of a matrix, from the sparsity of its transpose."""
    n, m = transposed.shape
    rows = np.repeat(np.arange(m), np.diff(transposed.colind()))
    return Pattern(n, m, rows, np.array(transposed.row(), dtype=np.intp))
