"""The derivative functions of a CasADi graph: each is built on first use, and runs on NumPy buffers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from .._lazy import lazy
from .._model import Pattern
from .._native.parts import GRAPHS, LOOP, parts_of
from .._native.upgrade import Upgrades
from .._types import Array
from .blocks.node import Node
from .blocks.substitution import with_blocks
from .chain.choice import cheapest_matrices
from .expansion import expanded
from .expressions import Expressions, Setting
from .kernel import Kernel
from .matrices import Matrices, Runnable
from .simulators import simulator_entries
from .symbolic import Derivatives as Derivatives
from .symbolic import SymbolicMatrices


class Graph(Expressions):
    """With `native`, costly kernels are compiled."""

    def __init__(
        self,
        nlp: ca.Function,
        function_options: Mapping[str, Any],
        derivatives: Derivatives | None = None,
        native: bool = False,
        own_differentiation: bool = True,
    ) -> None:
        self._given = derivatives or Derivatives()
        upgrades = Upgrades() if native and not function_options else None
        setting = Setting(np.zeros(nlp.nnz_in(1)), function_options, upgrades, own_differentiation)
        self._as_written = self._given.has_first or not setting.may_rewrite
        super().__init__(nlp if self._as_written else expanded(nlp), setting)
        self.meters, self.failures = setting.meters, setting.failures
        self._sweeps: dict[tuple[str, int], Kernel] = {}

    def begin(self, parameters: Array) -> None:
        """Start a solve."""
        self.setting.parameters[:], self.failures.text = parameters, ""
        if self.has_opaque_calls:  # a Callback, for one, may answer otherwise than in the last solve
            self.setting.era.number += 1
        for meter in self.meters.values():
            meter.clear()
        if self.setting.upgrades is not None:
            self.setting.upgrades.solves += 1

    @lazy
    def has_calls(self) -> bool:
        return bool(self.nlp.find_functions(0))

    @lazy
    def has_opaque_calls(self) -> bool:
        """Those of an integrator, a root finder or a callback, for instance."""
        return self.has_calls and any(part.class_name() not in (*GRAPHS, LOOP) for part in parts_of(self.nlp))

    @lazy
    def simulator_entries(self) -> int:
        return simulator_entries(self.nlp) if self.has_opaque_calls else 0

    def sweeps(self) -> int:
        """Those of this solve."""
        return self.meters["forward"].sweeps + self.meters["reverse"].sweeps

    @lazy
    def _swept(self) -> tuple[Any, list[Node]]:
        """(f, g) as sweeps see them."""
        return with_blocks(self) if self.setting.may_rewrite else (self.stacked, [])

    @lazy
    def is_reentrant(self) -> bool:
        """Whether its sweeps are plain arithmetic, which several threads can run at once."""
        return not (self._swept[1] or self.has_opaque_calls)

    @lazy
    def values(self) -> Kernel:
        """Outputs f and g."""
        if self.setting.options:
            return self.kernel("values", [self.f, self.g], None, 0)
        return self.setting.at_points("values", self.nlp)

    @lazy
    def _symbolic(self) -> Matrices:
        return SymbolicMatrices(self, self._given)

    @lazy
    def _matrices(self) -> Matrices:
        return self._symbolic if self._as_written else cheapest_matrices(self, self._symbolic)

    @property
    def known_entries(self) -> int | None:
        return self._matrices.known_entries

    @property
    def pattern(self) -> Pattern:
        return self._matrices.pattern

    @property
    def first_order(self) -> Runnable:
        return self._matrices.first_order

    @property
    def has_given_jacobian(self) -> bool:
        return self._given.has_first

    @property
    def has_cheap_hessian(self) -> bool:
        """Whether a sparse Hessian comes at next to no cost: from the user, or from the chain rule."""
        return self._given.has_second or self._matrices.has_cheap_hessian

    @property
    def hessian(self) -> tuple[Runnable, Pattern]:
        return (self._symbolic if self._given.has_second else self._matrices).hessian

    def forward(self, width: int) -> Kernel:
        """Takes `width` directions v; outputs f, g and then (grad f . v, J v) for each."""
        if ("forward", width) not in self._sweeps:
            seeds = self.symbol("v", self.n, width)
            values = self._swept[0]
            products = ca.densify(ca.jtimes(values, self.x, seeds))
            self._sweeps["forward", width] = self.kernel("forward", [values, products], seeds, width)
        return self._sweeps["forward", width]

    def reverse(self, width: int) -> Kernel:
        """Takes `width` weights (w, y); outputs w grad f + J'y for each."""
        if ("reverse", width) not in self._sweeps:
            seeds = self.symbol("y", 1 + self.m, width)
            products = ca.densify(ca.jtimes(self._swept[0], self.x, seeds, True))
            self._sweeps["reverse", width] = self.kernel("reverse", [products], seeds, width)
        return self._sweeps["reverse", width]

    def second_order(self) -> Kernel:
        """Takes weights (w, y) followed by a direction v; outputs w grad f + J'y and its derivative along v.

        It counts as two reverse sweeps: the gradient's own, and its tangent.
        """
        seeds = self.symbol("yv", 1 + self.m + self.n)
        gradient = self.adjoint(self.x, seeds[: 1 + self.m])
        product = ca.densify(ca.jtimes(gradient, self.x, seeds[1 + self.m :]))
        return self.kernel("reverse", [gradient, product], seeds, 2)

    def parameter_multipliers(self, x: Array, lam_g: Array) -> Array:
        """lam_p = -d(f + lam_g'g)/dp."""
        kernel = self._parameter_gradient
        kernel.seeds[0, 0], kernel.seeds[0, 1:] = 1.0, lam_g
        return -kernel.run(x)

    @lazy
    def _parameter_gradient(self) -> Kernel:
        seeds = self.symbol("y", 1 + self.m)
        return self.kernel("parameter", [self.adjoint(self.p, seeds)], seeds, 1)
