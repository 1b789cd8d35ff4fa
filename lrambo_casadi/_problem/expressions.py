"""The expressions of a Function (x, p) -> (f, g), and how kernels are made from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np

from .._lazy import lazy
from .._native.upgrade import Upgrades
from .._types import Array
from .kernel import Failures, Kernel, Meter

METERED = ("values", "forward", "reverse", "jacobian", "hessian", "parameter")


def _meters() -> dict[str, Meter]:
    return {kind: Meter() for kind in METERED}


@dataclass
class Era:
    """Counts the times that the model may have changed, other than by its parameters."""

    number: int = 0


@dataclass(frozen=True)
class Setting:
    """What the kernels of one model share. `options` go to each Function that is built.

    Without `own_differentiation`, CasADi differentiates the whole graph as it is written.
    """

    parameters: Array
    options: Mapping[str, Any]
    upgrades: Upgrades | None
    own_differentiation: bool = True
    failures: Failures = field(default_factory=Failures)
    meters: dict[str, Meter] = field(default_factory=_meters)
    era: Era = field(default_factory=Era)

    @property
    def may_rewrite(self) -> bool:
        """Options such as `jit` are meant for Functions of the graph as it is."""
        return self.own_differentiation and not self.options

    def for_parts(self) -> Setting:
        """For kernels whose runs count within those of another."""
        return replace(self, meters={})

    def kernel(self, kind: str, function: ca.Function, arrays: Sequence[Array], sweeps: int = 0) -> Kernel:
        return Kernel(function, arrays, self.meters.get(kind), sweeps, self.failures, self.upgrades)

    def at_points(self, kind: str, function: ca.Function, sweeps: int = 0) -> Kernel:
        """For a Function of x, p and perhaps seeds, of which the kernel holds one in each row."""
        seeds = [np.zeros(function.size_in(i)[::-1]) for i in range(2, function.n_in())]
        return self.kernel(kind, function, [np.zeros(function.nnz_in(0)), self.parameters, *seeds], sweeps)


class Expressions:
    def __init__(self, nlp: ca.Function, setting: Setting) -> None:
        self.nlp, self.setting, self.is_scalar = nlp, setting, nlp.is_a("SXFunction")
        self.symbol = ca.SX.sym if self.is_scalar else ca.MX.sym
        self.x, self.p = nlp.sx_in() if self.is_scalar else nlp.mx_in()
        self.n, self.m = nlp.nnz_in(0), nlp.nnz_out(1)

    @lazy
    def _outputs(self) -> list[Any]:
        return list(self.nlp.call([self.x, self.p], self.nlp.is_a("MXFunction"), False))

    @property
    def f(self) -> Any:
        return self._outputs[0]

    @property
    def g(self) -> Any:
        return self._outputs[1]

    @lazy
    def stacked(self) -> Any:
        return ca.vertcat(self.f, self.g)

    @lazy
    def has_objective(self) -> bool:
        if not (self.is_scalar and self.nlp.nnz_out(0)):
            return not self.f.is_constant()
        # A scalar graph computes f first, so this takes no copy of it.
        return list(map(self.nlp.instruction_id, (0, 1))) != [ca.OP_CONST, ca.OP_OUTPUT]

    @lazy
    def lagrangian_gradient(self) -> tuple[Any, Any]:
        """The symbols of the weights (w, y), and w grad f + J'y."""
        weights = self.symbol("y", 1 + self.m)
        return weights, self.adjoint(self.x, weights)

    def adjoint(self, symbols: Any, weights: Any) -> Any:
        return ca.densify(ca.jtimes(self.stacked, symbols, weights, True))

    def kernel(self, kind: str, outputs: list[Any], seeds: Any, sweeps: int, own: Any = None) -> Kernel:
        """`own` are symbols that stand for x and p in the outputs."""
        symbols = [*(own or (self.x, self.p)), *([] if seeds is None else [seeds])]
        function = ca.Function(f"nlp_{kind}_{sweeps}", symbols, outputs, dict(self.setting.options))
        return self.setting.at_points(kind, function, sweeps)
