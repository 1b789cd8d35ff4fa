"""The local derivatives of an MX graph with repeated calls: those of each call, and of the graph around them.

A Function is differentiated once, by its own arguments, and mapped over its calls. The nodes are x, the
results z, and the outer graph's outputs: f, g and the arguments a.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._types import Array
from ..expansion import expanded
from ..expressions import Expressions, Setting
from ..matrices import Matrices
from ..operations import size_of
from ..sampling import sampled_column_length, sampled_row_length
from .first import Gradients
from .lifting import lift
from .mapped import Mapped
from .network import Network, Terms, Unsuited

MOST_OUTER_ROW_LENGTH = 32  # on average, in a sparse Jacobian or Hessian of the outer graph
HUGE_MATRIX = 10**9  # rows times columns, from which a few dense rows can fill the memory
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
        if self._outer.known_entries is None and not _is_sparse(outer):
            raise Unsuited
        self._arguments = setting.at_points("values", expanded(lifted.arguments))
        self._point = np.zeros(outer.n)  # (x, z)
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
        self.gradients = Gradients(network, PRODUCTS_PER_EDGE * len(parents))
        self.work = size_of(model.nlp).work

    def weigh(self, x: Array) -> None:
        point, arguments = self._point, self._arguments.run(x)
        point[: len(x)] = x
        slopes = [each.slopes(arguments, point) for each in self._stages]
        outer = self._outer.first_order.run(point)
        gradient, entries = outer.take(self._in_objective), outer[len(point) :]
        np.concatenate((gradient, entries, *slopes), out=self.gradients.network.weights)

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
        pairs = [(outer.rows, outer.columns), *(each.pairs() for each in self._stages)]
        left, right = np.concatenate(pairs, axis=1)
        return Terms(left, right, left == right)

    def coefficients(self, adjoints: Array) -> Array:
        outer = self._outer.hessian[0]
        outer.seeds[0] = adjoints[self._first_row :]
        return np.concatenate(
            [outer.run(self._point), *(each.second_derivatives(adjoints) for each in self._stages)]
        )


def _is_sparse(outer: Expressions) -> bool:
    if sampled_row_length(outer.g, outer.x) > MOST_OUTER_ROW_LENGTH:
        return False
    return outer.n * outer.m < HUGE_MATRIX or sampled_column_length(outer.nlp) <= MOST_OUTER_ROW_LENGTH
