"""The Lagrangian's Hessian from a network.

With u a node of the arguments a and b, and u* the derivative of the Lagrangian by u, it is the sum over the
nodes of u* (u_aa a' a'^T + u_ab (a' b'^T + b' a'^T) + u_bb b' b'^T), where a' is the gradient of a.
"""

from __future__ import annotations

import numpy as np

from ..._model import Pattern
from ..._sparse import Products
from ..._types import Array, Indices
from .first import Gradients
from .network import Terms, grouped, ranges


def count_products(gradients: Gradients, terms: Terms) -> float:
    left, right = gradients.length[terms.left].astype(float), gradients.length[terms.right]
    return float(np.sum(left * np.where(terms.is_square, (left + 1) / 2, right)))


class HessianSum:
    """`pattern` is that of the lower triangle."""

    def __init__(self, gradients: Gradients, terms: Terms) -> None:
        self._gradients, network = gradients, gradients.network
        start, length, columns, n = gradients.start, gradients.length, gradients.columns, network.n
        # A factor is a term times an entry of its left gradient.
        lengths = length[terms.left] * (length[terms.right] > 0)
        self._term, self._left = (
            np.repeat(np.arange(len(lengths)), lengths),
            ranges(start[terms.left], lengths),
        )
        right, square = terms.right[self._term], terms.is_square[self._term]
        lengths = np.where(square, self._left - start[right] + 1, length[right])
        factor, entry = np.repeat(np.arange(len(lengths)), lengths), ranges(start[right], lengths)
        i, j = columns[self._left][factor], columns[entry]
        twice = np.flatnonzero((i == j) & ~square[factor])
        factor, entry, keys = (
            np.concatenate((each, each[twice]))
            for each in (factor, entry, np.maximum(i, j) * n + np.minimum(i, j))
        )
        keys, order, target = grouped(keys)
        self._factor, self._sums = (
            factor[order],
            Products(Pattern(len(columns), len(keys), target, entry[order])),
        )
        self.pattern = Pattern(n, n, keys // n, keys % n)
        has_children = np.zeros(network.nodes, dtype=bool)
        has_children[network.parent] = True
        self._descent: list[tuple[Indices, Indices, Indices]] = []
        for edges in reversed(network.levels):
            inner = edges[has_children[network.child[edges]]]
            if len(inner):
                self._descent.append((inner, network.parent[inner], network.child[inner]))

    def adjoints(self, weights: Array) -> Array:
        """The derivative of w f + y'g by each node that has children, with `weights` = (w, y)."""
        network = self._gradients.network
        adjoints = np.zeros(network.nodes)
        adjoints[network.outputs] = weights[network.output_rows]
        for edges, parents, children in self._descent:
            np.add.at(adjoints, children, network.weights[edges] * adjoints[parents])
        return adjoints

    def entries(self, terms: Array) -> Array:
        """From the coefficient of each term."""
        entries = self._gradients.entries
        factors = (terms[self._term] * entries[self._left])[self._factor]
        return self._sums.forward(factors, entries, np.zeros(len(self.pattern.rows)))
