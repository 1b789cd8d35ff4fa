"""The Lagrangian's Hessian from a network.

With u a nonlinear node of the arguments a and b, and u* the derivative of the Lagrangian by u, it is the sum
over the nodes of u* (u_aa a' a'^T + u_ab (a' b'^T + b' a'^T) + u_bb b' b'^T), where a' is the gradient of a.
"""

from __future__ import annotations

import numpy as np

from ..._model import Pattern
from ..._types import Array, Indices
from .first import FirstOrder, distinct, sums
from .network import ranges


class Terms:
    """One for each node and second partial derivative: the two nodes whose gradients it multiplies."""

    def __init__(self, first: FirstOrder) -> None:
        a, b = first.tape.first, first.tape.second
        self.partials = []
        parts = [np.zeros((3, 0), dtype=np.intp)]
        for index, group in enumerate(first.network.groups):
            rule, nodes = group.rule, group.nodes
            for partial, left, right in ((rule.aa, a, a), (rule.ab, a, b), (rule.bb, b, b)):
                if partial is not None:
                    self.partials.append((index, nodes, partial))
                    parts.append(np.stack((left[nodes], right[nodes], np.full(len(nodes), left is right))))
        self.left, self.right, square = np.concatenate(parts, axis=1)
        self.is_square = square.astype(bool)
        left, right = first.length[self.left].astype(float), first.length[self.right]
        self.products = float(np.sum(left * np.where(self.is_square, (left + 1) / 2, right)))
        self.least_colours = float(np.minimum(left, right).max(initial=0))


class SecondOrder:
    """`pattern` is that of the lower triangle."""

    def __init__(self, first: FirstOrder, terms: Terms) -> None:
        self._first, self._partials = first, terms.partials
        start, length, n, network = first.start, first.length, first.n, first.network
        # A factor is a term times an entry of its left gradient.
        lengths = length[terms.left] * (length[terms.right] > 0)
        self._term, self._left = (
            np.repeat(np.arange(len(lengths)), lengths),
            ranges(start[terms.left], lengths),
        )
        right, square = terms.right[self._term], terms.is_square[self._term]
        lengths = np.where(square, self._left - start[right] + 1, length[right])
        factor, entry = np.repeat(np.arange(len(lengths)), lengths), ranges(start[right], lengths)
        i, j = first.columns[self._left][factor], first.columns[entry]
        keys, target = distinct(np.maximum(i, j) * n + np.minimum(i, j))
        twice = np.flatnonzero((i == j) & ~square[factor])
        self._factor, self._right, self._target = (
            np.concatenate((each, each[twice])) for each in (factor, entry, target)
        )
        self.pattern = Pattern(n, n, keys // n, keys % n)
        has_children = np.zeros(len(length), dtype=bool)
        has_children[network.parent] = True
        self._descent: list[tuple[Indices, Indices, Indices]] = []
        for edges in reversed(network.levels):
            inner = edges[has_children[network.child[edges]]]
            self._descent.append((inner, network.parent[inner], network.child[inner]))

    def __call__(self, x: Array, p: Array, weights: Array) -> Array:
        """The entries for w f + y'g, with `weights` = (w, y)."""
        first, network = self._first, self._first.network
        first.move_to(x, p)
        adjoint = np.zeros(len(first.length))
        adjoint[network.outputs] = weights.take(first.output_rows)
        for edges, parents, children in self._descent:
            np.add.at(adjoint, children, network.weights.take(edges) * adjoint.take(parents))
        terms = [
            adjoint.take(nodes) * partial(*first.arguments[index]) for index, nodes, partial in self._partials
        ]
        factors = np.concatenate([np.zeros(0), *terms]).take(self._term) * first.entries.take(self._left)
        products = factors.take(self._factor)
        products *= first.entries.take(self._right)
        return sums(self._target, products, len(self.pattern.rows))
