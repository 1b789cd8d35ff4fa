"""The gradient of every node of a network, level by level. Those of the outputs are grad f and J."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._model import Pattern
from ..._sparse import Products
from ..._types import Array, Indices
from .network import Network, Unsuited, grouped, ranges, sums


@dataclass(frozen=True)
class Level:
    """The entries `span` are `constant` plus sums of an edge's weight times an earlier entry."""

    span: slice
    constant: Array
    sums: Products  # a row for each entry of the span, and a column for each source
    edge: Indices


class Gradients:
    """That of node i has `length[i]` of the `entries`, from `start[i]` on, with `columns` in rising order.

    Raises Unsuited if they take more products than the allowance.
    """

    def __init__(self, network: Network, allowance: float) -> None:
        self.network, n = network, network.n
        self.start, self.length = start, length = np.zeros((2, network.nodes), dtype=np.intp)
        start[network.variables], length[network.variables] = network.variable_columns, 1
        self._levels = []
        columns, used = np.arange(n), n
        for edges in network.levels:
            children = network.child[edges]
            lengths = length[children]
            allowance -= int(lengths.sum())
            if allowance < 0:
                raise Unsuited
            source, edge = ranges(start[children], lengths), np.repeat(edges, lengths)
            keys, order, target = grouped(network.parent[edge] * n + columns[source])
            source, edge = source[order], edge[order]
            owners, span = keys // n, slice(used, used + len(keys))
            if span.stop > len(columns):
                columns = np.concatenate((columns[:used], np.empty(span.stop, dtype=np.intp)))
            columns[span], used = keys - owners * n, span.stop
            heads = np.flatnonzero(np.diff(owners, prepend=-1))
            start[owners[heads]], length[owners[heads]] = span.start + heads, np.diff(heads, append=len(keys))
            fixed = (edge < network.constant_edges) & (source < n)
            constant = sums(target[fixed], network.weights[edge[fixed]], len(keys))
            products = Products(Pattern(span.start, len(keys), target[~fixed], source[~fixed]))
            self._levels.append(Level(span, constant, products, edge[~fixed]))
        self.columns, self.entries = columns[:used].copy(), np.ones(used)
        rows, columns = np.repeat(network.output_rows, length[network.outputs]), self.columns[span]
        self._objective_columns = columns[rows == 0]
        self.pattern = Pattern(n, network.m, rows[rows > 0] - 1, columns[rows > 0])

    def update(self) -> None:
        """From the present weights of the network."""
        weights, entries = self.network.weights, self.entries
        for level in self._levels:
            own = entries[level.span]
            own[:] = level.constant
            level.sums.forward(weights[level.edge], entries, own)

    def of_outputs(self) -> Array:
        """grad f, and then the entries of J."""
        last, split = self.entries[self._levels[-1].span], len(self._objective_columns)
        output = np.concatenate((np.zeros(self.network.n), last[split:]))
        output[self._objective_columns] = last[:split]
        return output
