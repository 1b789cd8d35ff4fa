"""A tape as a network, with long sums as one node each and the nonlinear nodes grouped by kind."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..._types import Array, Indices, Mask
from .network import Network, Unsuited, ranges
from .rules import RULES, Rule
from .tape import Tape

# The weights of the two sources. A product with a constant, and a quotient by one, are linear too.
LINEAR_WEIGHTS = {
    ca.OP_ADD: (1.0, 1.0),
    ca.OP_SUB: (1.0, -1.0),
    ca.OP_NEG: (-1.0, 0.0),
    ca.OP_TWICE: (2.0, 0.0),
    ca.OP_OUTPUT: (1.0, 0.0),
}
LEVEL_INSTRUCTIONS = 300  # that a level must have on average, to be worth NumPy's overhead


@dataclass(frozen=True)
class Group:
    """The nonlinear nodes of one kind, their arguments, and the edges of their partial derivatives."""

    rule: Rule
    nodes: Indices
    a: Indices
    b: Indices
    edges_a: slice
    edges_b: slice


def condense(tape: Tape, n: int, m: int) -> tuple[Network, list[Group]]:
    """Nodes keep the numbers of their instructions."""
    kind = tape.kind
    is_constant, is_input, is_output = kind == ca.OP_CONST, kind == ca.OP_INPUT, kind == ca.OP_OUTPUT
    linear, parent, child, weight = _linear_edges(tape, is_constant)
    nonlinear = ~(linear | is_constant | is_input)
    parent, child, weight = _joined_sums(tape, linear, nonlinear, parent, child, weight)
    parents, children, edges, groups = [parent], [child], len(parent), []
    kind = np.where((kind == ca.OP_POW) & is_constant[tape.second], ca.OP_CONSTPOW, kind)
    for code in np.flatnonzero(np.bincount(kind[nonlinear])).tolist():
        if code not in RULES:
            raise Unsuited
        rule, nodes, slices = RULES[code], np.flatnonzero(nonlinear & (kind == code)), []
        for partial, source in ((rule.a, tape.first), (rule.b, tape.second)):
            own = nodes[:0] if partial is None else nodes
            parents.append(own)
            children.append(source[own])
            slices.append(slice(edges, edges + len(own)))
            edges += len(own)
        groups.append(Group(rule, nodes, tape.first[nodes], tape.second[nodes], *slices))
    parent, child = np.concatenate(parents), np.concatenate(children)
    variables, outputs = np.flatnonzero(is_input & (tape.argument == 0)), is_output.nonzero()[0]
    rows = tape.argument[outputs] + tape.entry[outputs]
    if (np.diff(rows) <= 0).any():
        raise Unsuited
    weights, levels = (
        np.concatenate((weight, np.zeros(edges - len(weight)))),
        _levels(parent, child, is_output),
    )
    network = Network(
        n, m, len(kind), variables, tape.entry[variables], outputs, rows,
        parent, child, weights, len(weight), levels
    )  # fmt: skip
    return network, groups


def _levels(parent: Indices, child: Indices, is_output: Mask) -> list[Indices]:
    count, final = len(is_output), is_output[parent]
    inner = np.flatnonzero(~final)
    parent, child = parent[inner], child[inner]
    children, parents = np.bincount(parent, minlength=count), np.bincount(child, minlength=count)
    by_parent, first_child = inner[np.argsort(parent, kind="stable")], np.cumsum(children) - children
    above, first_parent = parent[np.argsort(child, kind="stable")], np.cumsum(parents) - parents
    missing, ready = children.copy(), np.flatnonzero((children == 0) & (parents > 0))
    levels: list[Indices] = []
    while True:
        reached, times = np.unique(above[ranges(first_parent[ready], parents[ready])], return_counts=True)
        missing[reached] -= times
        ready = reached[missing[reached] == 0]
        if not len(ready):
            return [*levels, final.nonzero()[0]]
        if len(levels) * LEVEL_INSTRUCTIONS > count:
            raise Unsuited
        levels.append(by_parent[ranges(first_child[ready], children[ready])])


def _linear_edges(tape: Tape, is_constant: Mask) -> tuple[Mask, Indices, Indices, Array]:
    """Which nodes are linear, and the parent, child and weight of their edges."""
    kind, first, second = tape.kind, tape.first, tape.second
    table = np.zeros((2, 1 + max(kind.max(), *LINEAR_WEIGHTS)))
    table[:, list(LINEAR_WEIGHTS)] = np.transpose(list(LINEAR_WEIGHTS.values()))
    weights = table.take(kind, axis=1)
    used = weights != 0
    for code, side, factor, power in (
        (ca.OP_MUL, 0, second, 1),
        (ca.OP_MUL, 1, first, 1),
        (ca.OP_DIV, 0, second, -1),
    ):
        nodes = np.flatnonzero((kind == code) & is_constant[factor])
        weights[side, nodes], used[side, nodes] = tape.constant[factor[nodes]] ** power, True
    sources = np.stack((first, second))
    edges = used & ~is_constant[sources]
    return used[0] | used[1], edges.nonzero()[1], sources[edges], weights[edges]


def _joined_sums(
    tape: Tape, linear: Mask, nonlinear: Mask, parent: Indices, child: Indices, weight: Array
) -> tuple[Indices, Indices, Array]:
    """A linear node that only one linear node reads is joined to it, so that a long sum is one node."""
    count = len(linear)
    joined = linear & (np.bincount(child, minlength=count) == 1)
    joined[tape.first[nonlinear]] = joined[tape.second[nonlinear]] = False
    inside = joined[child]
    root, factor = np.arange(count), np.ones(count)
    climbing = child[inside]
    root[climbing], factor[climbing] = parent[inside], weight[inside]
    while len(climbing := climbing[joined[root[climbing]]]):  # Each round doubles the reach.
        above = root[climbing]
        factor[climbing] *= factor[above]
        root[climbing] = root[above]
    parent = parent[~inside]
    return root[parent], child[~inside], weight[~inside] * factor[parent]
