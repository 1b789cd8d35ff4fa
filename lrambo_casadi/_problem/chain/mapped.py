"""The derivatives of one Function, built once and run for all of its calls."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from ..._model import Pattern
from ..._types import Array, Indices, Mask
from ..expansion import expanded
from ..expressions import Setting
from ..kernel import Kernel
from ..matrices import pattern_of
from ..operations import size_of
from .lifting import Stage, column_of
from .vectorised import mapped_kernel


class Mapped:
    """They are taken by those arguments that x moves in any call."""

    def __init__(
        self, stage: Stage, varies: Mask, first_result: int, first_argument: int, setting: Setting
    ) -> None:
        function, self._setting = expanded(stage.function), setting
        self._results = first_result + stage.results
        moving = varies[stage.arguments].any(axis=0)
        self._moving_nodes = first_argument + stage.arguments[:, moving]
        self.build_size = size_of(function).nodes * np.count_nonzero(moving)
        # The moving arguments come first, as MX differentiates only by whole symbols.
        order = np.argsort(~moving, kind="stable")
        self._places = stage.arguments[:, order]
        self._kind = kind = ca.SX if function.is_a("SXFunction") else ca.MX
        self._moved, held = kind.sym("a", int(moving.sum())), kind.sym("c", int((~moving).sum()))
        self._symbols = ca.vertcat(self._moved, held)
        ends = np.cumsum([0, *map(function.nnz_in, range(function.n_in()))]).tolist()
        columns = ca.vertsplit(self._symbols[np.argsort(order).tolist(), 0], ends)
        inputs = [kind(function.sparsity_in(i), column) for i, column in enumerate(columns)]
        self._values = ca.vertcat(*(column_of(each) for each in function.call(inputs, True, False)))
        transposed = ca.jacobian(self._values, self._moved).T
        pattern = pattern_of(transposed.sparsity())
        self.parent, self.child = self._results[:, pattern.rows].ravel(), self._nodes_of(pattern.columns)
        self._arguments = np.zeros(self._places.shape)
        self._first = mapped_kernel(
            "jacobian", [self._symbols], [self._values, transposed], [self._arguments], setting
        )

    def _nodes_of(self, moving: Indices) -> Indices:
        return self._moving_nodes[:, moving].ravel()

    def slopes(self, arguments: Array, point: Array) -> Array:
        """The weights of its edges. Writes its results into the point."""
        output, count = self._first.run(arguments.take(self._places)), self._results.size
        point[self._results.ravel()] = output[:count]
        return output[count:]

    @cached_property
    def _second(self) -> tuple[Kernel, Pattern]:
        weights = self._kind.sym("y", self._values.numel())
        upper = ca.triu(ca.hessian(ca.dot(weights, self._values), self._moved)[0])
        arrays = [self._arguments, np.zeros(self._results.shape)]
        kernel = mapped_kernel("hessian", [self._symbols, weights], [upper], arrays, self._setting)
        return kernel, pattern_of(upper.sparsity())

    def pairs(self) -> tuple[Indices, Indices]:
        """The two nodes of each of its terms."""
        pattern = self._second[1]
        return self._nodes_of(pattern.rows), self._nodes_of(pattern.columns)

    def second_derivatives(self, adjoints: Array) -> Array:
        """The coefficients of its terms, at the arguments of the last slopes."""
        kernel = self._second[0]
        kernel.seeds[:] = adjoints.take(self._results)
        return kernel.run(self._arguments)
