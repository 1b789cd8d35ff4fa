"""The local derivatives of an MX graph with repeated calls: those of each call, and of the graph around them.

A Function is differentiated once, by its own arguments, and mapped over its calls. The nodes are x, the
results z, and the outer graph's outputs: f, g and the arguments a.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from ..._model import Pattern
from ..._types import Array, Indices, Mask
from ..expansion import expanded
from ..expressions import Expressions, Setting
from ..kernel import Kernel
from ..matrices import Matrices, pattern_of
from ..operations import size_of
from ..sampling import sampled_row_length
from .first import Gradients
from .lanes import mapped_kernel
from .lifting import Stage, column_of, lift
from .network import Network, Terms, Unsuited

MOST_OUTER_ROW_LENGTH = 32  # on average, in a sparse Jacobian or Hessian of the outer graph
PRODUCTS_PER_EDGE = 8
CHEAP_BUILD = 50_000  # nodes of a Function times its arguments


class Calls:
    """Raises Unsuited. `matrices_of` differentiates the outer graph."""

    def __init__(
        self, model: Expressions, setting: Setting, matrices_of: Callable[[Expressions], Matrices]
    ) -> None:
        lifted, n, m = lift(model), model.n, model.m
        self._outer_model = outer = Expressions(expanded(lifted.outer), setting)
        self._outer = matrices_of(outer)
        if self._outer.known_entries is None and sampled_row_length(outer.g, outer.x) > MOST_OUTER_ROW_LENGTH:
            raise Unsuited
        self._arguments, self._point = (
            setting.at_points("values", expanded(lifted.arguments)),
            np.zeros(outer.n),
        )
        pattern, self._in_objective = self._outer.pattern, lifted.in_objective
        self._first_row, first_argument = outer.n, outer.n + 1 + m
        varies = np.bincount(pattern.rows, minlength=outer.m)[m:] > 0
        self._stages = [Mapped(each, varies, n, first_argument, setting) for each in lifted.stages]
        parent = [np.full(len(self._in_objective), outer.n), outer.n + 1 + pattern.rows]
        child = [self._in_objective, pattern.columns]
        parents = np.concatenate(parent + [each.parent for each in self._stages])
        children = np.concatenate(child + [each.child for each in self._stages])
        is_argument, is_result = parents >= first_argument, parents < outer.n
        levels = [each.nonzero()[0] for each in (is_argument, is_result, ~(is_argument | is_result))]
        variables, rows = np.arange(n), np.arange(1 + m)
        network = Network(
            n, m, outer.n + 1 + outer.m, variables, variables, outer.n + rows, rows,
            parents, children, np.zeros(len(parents)), 0, levels,
        )  # fmt: skip
        self.gradients, self.work = (
            Gradients(network, PRODUCTS_PER_EDGE * len(parents)),
            size_of(model.nlp).work,
        )

    def weigh(self, x: Array) -> None:
        point, arguments = self._point, self._arguments.run(x)
        point[: len(x)] = x
        slopes = [each.slopes(arguments, point) for each in self._stages]
        outer = self._outer.first_order.run(point)
        np.concatenate(
            (outer.take(self._in_objective), outer[len(point) :], *slopes), out=self.gradients.network.weights
        )

    @cached_property
    def has_cheap_terms(self) -> bool:
        """Judged without building them."""
        outer, gradients = self._outer_model, self.gradients
        inner = np.delete(gradients.length, gradients.network.outputs).astype(float)
        if (
            any(each.build_size > CHEAP_BUILD for each in self._stages)
            or inner @ inner > PRODUCTS_PER_EDGE * self.work
        ):
            return False
        return (
            self._outer.has_cheap_hessian
            or sampled_row_length(outer.lagrangian_gradient[1], outer.x) <= MOST_OUTER_ROW_LENGTH
        )

    @cached_property
    def terms(self) -> Terms:
        outer = self._outer.hessian[1]
        left = np.concatenate([outer.rows, *(each.nodes_of(each.second[1].rows) for each in self._stages)])
        right = np.concatenate(
            [outer.columns, *(each.nodes_of(each.second[1].columns) for each in self._stages)]
        )
        return Terms(left, right, left == right)

    def coefficients(self, adjoints: Array) -> Array:
        outer = self._outer.hessian[0]
        outer.seeds[0] = adjoints[self._first_row :]
        return np.concatenate([outer.run(self._point), *(each.bends(adjoints) for each in self._stages)])


class Mapped:
    """The derivatives of one Function in all of its calls, by those arguments that x moves in any of them."""

    def __init__(
        self, stage: Stage, varies: Mask, first_result: int, first_argument: int, setting: Setting
    ) -> None:
        function, self._setting = expanded(stage.function), setting
        self._results = first_result + stage.results
        moving = varies[stage.arguments].any(axis=0)
        self._moving_nodes = first_argument + stage.arguments[:, moving]
        self.build_size = size_of(function).nodes * np.count_nonzero(moving)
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
        self.parent, self.child = self._results[:, pattern.rows].ravel(), self.nodes_of(pattern.columns)
        self._arguments = np.zeros(self._places.shape)
        self._first = mapped_kernel(
            "jacobian", [self._symbols], [self._values, transposed], [self._arguments], setting
        )

    def nodes_of(self, moving: Indices) -> Indices:
        return self._moving_nodes[:, moving].ravel()

    def slopes(self, arguments: Array, point: Array) -> Array:
        """The weights of its edges. Writes its results into the point."""
        output, count = self._first.run(arguments.take(self._places)), self._results.size
        point[self._results.ravel()] = output[:count]
        return output[count:]

    @cached_property
    def second(self) -> tuple[Kernel, Pattern]:
        weights = self._kind.sym("y", self._values.numel())
        upper = ca.triu(ca.hessian(ca.dot(weights, self._values), self._moved)[0])
        arrays = [self._arguments, np.zeros(self._results.shape)]
        return mapped_kernel("hessian", [self._symbols, weights], [upper], arrays, self._setting), pattern_of(
            upper.sparsity()
        )

    def bends(self, adjoints: Array) -> Array:
        """The coefficients of its terms, at the arguments of the last slopes."""
        kernel = self.second[0]
        kernel.seeds[:] = adjoints.take(self._results)
        return kernel.run(self._arguments)
