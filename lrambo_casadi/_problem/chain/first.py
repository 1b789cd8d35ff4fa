"""The gradient of every node of a network, level by level. Those of the outputs are grad f and J."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..._model import Pattern
from ..._types import Array, Indices
from .network import Network, ranges
from .tape import Tape, Unsuited, read_tape

PRODUCTS_PER_INSTRUCTION = 16  # beyond which sweeps of the whole graph share more work


@dataclass(frozen=True)
class Level:
    """The entries `span` are `constant` plus, at each `target`, an edge's weight times a `source` entry."""

    span: slice
    constant: Array
    target: Indices
    edge: Indices
    source: Indices


class FirstOrder:
    """Raises Unsuited. `runner` turns a Function of (x, p) into a call on x that returns its output.

    The gradient of node i has `length[i]` entries from `start[i]` on, with their `columns` in rising order.
    """

    def __init__(self, nlp: ca.Function, runner: Callable[[ca.Function], Callable[[Array], Array]]) -> None:
        self.tape = tape = read_tape(nlp)
        self.network = network = Network(tape)
        self.n, self.m = n, m = nlp.nnz_in(0), nlp.nnz_out(1)
        self.output_rows = tape.argument[network.outputs] + tape.entry[network.outputs]  # f, and then g
        rows, columns = self._plan_levels()
        self._objective_columns = columns[rows == 0]
        self.pattern = Pattern(n, m, rows[rows > 0] - 1, columns[rows > 0])
        self.entries = np.ones(len(self.columns))
        self._arguments = Arguments(nlp, tape, network, runner)
        self._point = b""

    def _plan_levels(self) -> tuple[Indices, Indices]:
        """Returns the rows and columns of the last level."""
        network, tape, n = self.network, self.tape, self.n
        count = len(tape.kind)
        self.start, self.length = start, length = np.zeros((2, count), dtype=np.intp)
        start[network.variables], length[network.variables] = tape.entry[network.variables], 1
        allowance, used = PRODUCTS_PER_INSTRUCTION * count, n
        columns = np.empty(n + allowance, dtype=np.intp)  # Only what is written takes memory.
        columns[:n] = np.arange(n)
        rank = np.arange(count)
        rank[network.outputs] = self.output_rows
        self._levels = []
        for edges in network.levels:
            children = network.child[edges]
            lengths = length[children]
            allowance -= int(lengths.sum())
            if allowance < 0:
                raise Unsuited
            source, edge = ranges(start[children], lengths), np.repeat(edges, lengths)
            keys, target = distinct(rank[network.parent[edge]] * n + columns[source])
            owners, span = keys // n, slice(used, used + len(keys))
            columns[span], used = keys - owners * n, span.stop
            if edges is not network.levels[-1]:
                heads = np.flatnonzero(np.diff(owners, prepend=-1))
                start[owners[heads]], length[owners[heads]] = (
                    span.start + heads,
                    np.diff(heads, append=len(keys)),
                )
            fixed = (edge < network.constant_edges) & (source < n)
            constant = sums(target[fixed], network.weights[edge[fixed]], len(keys))
            self._levels.append(Level(span, constant, target[~fixed], edge[~fixed], source[~fixed]))
        self.columns = columns[:used].copy()
        return owners, self.columns[span]

    def move_to(self, x: Array, p: Array) -> None:
        """Set `arguments`, the weights of the network and `entries`."""
        point, weights, entries = x.tobytes() + p.tobytes(), self.network.weights, self.entries
        if point == self._point:
            return
        self._point, self.arguments = b"", self._arguments(x, p)
        for group, (a, b) in zip(self.network.groups, self.arguments, strict=True):
            for partial, edges in ((group.rule.a, group.edges_a), (group.rule.b, group.edges_b)):
                if partial is not None:
                    weights[edges] = partial(a, b)
        for level in self._levels:
            products = weights.take(level.edge)
            products *= entries.take(level.source)
            np.add(level.constant, sums(level.target, products, len(level.constant)), out=entries[level.span])
        self._point = point

    def __call__(self, x: Array, p: Array) -> Array:
        """grad f, and then the entries of J."""
        self.move_to(x, p)
        last, split = self.entries[self._levels[-1].span], len(self._objective_columns)
        output = np.concatenate((np.zeros(self.n), last[split:]))
        output[self._objective_columns] = last[:split]
        return output


class Arguments:
    """The values a and b of each group. CasADi computes them, so that they round as those of f and g do."""

    def __init__(
        self,
        nlp: ca.Function,
        tape: Tape,
        network: Network,
        runner: Callable[[ca.Function], Callable[[Array], Array]],
    ) -> None:
        sources = [(tape.first[group.nodes], tape.second[group.nodes]) for group in network.groups]
        needed = np.zeros(len(tape.kind), dtype=bool)
        for first, second in sources:
            needed[first] = needed[second] = True
        constants = np.flatnonzero(needed & (tape.kind == ca.OP_CONST))
        computed = np.flatnonzero(needed & (tape.kind != ca.OP_CONST) & (tape.kind != ca.OP_INPUT))
        self._constants = tape.constant[constants]
        results = nlp.instructions_sx().nz[computed.tolist()] if len(computed) else ca.SX(0, 1)
        self._compute = runner(ca.Function("nlp_arguments", nlp.sx_in(), [results]))
        place = tape.argument * nlp.nnz_in(0) + tape.entry
        place[np.concatenate((constants, computed))] = nlp.nnz_in() + np.arange(
            len(constants) + len(computed)
        )
        self._places = [
            (place[first], None if np.array_equal(first, second) else place[second])
            for first, second in sources
        ]

    def __call__(self, x: Array, p: Array) -> list[tuple[Array, Array]]:
        values = np.concatenate((x, p, self._constants, self._compute(x)))
        return [
            (a := values.take(first), a if second is None else values.take(second))
            for first, second in self._places
        ]


def distinct(keys: Indices) -> tuple[Indices, Indices]:
    """The distinct keys in rising order, and the place of each key among them. Fast on sorted runs."""
    order = np.argsort(keys, kind="stable")
    ordered, places = keys[order], np.empty_like(order)
    is_new = np.diff(ordered, prepend=-1) != 0
    places[order] = np.cumsum(is_new) - 1
    return ordered[is_new], places


def sums(targets: Indices, terms: Array, count: int) -> Array:
    return np.bincount(targets, terms, count).astype(float, copy=False)  # Without terms, it gives integers.
