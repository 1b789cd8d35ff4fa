"""A flat record of scalar operations, in groups of the same depth and operation.

A call into CasADi or NumPy costs far more than one node. So whatever reads a tape takes a group at a time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lrambo_casadi._types import Array, Indices, Mask

from .external.routine import Call

# Longer sums, minima and maxima become trees, so that one long sum does not take a call for each term.
MAX_OPERANDS = 8


class Group(NamedTuple):
    """Nodes that read none of each other. `operands` has a row for each."""

    operation: str
    nodes: Indices
    operands: Indices


class Tape(NamedTuple):
    """Nodes are known by their numbers. Each group comes after all the groups that it reads.

    A parameter is a leaf that the next solve may find changed. `values` has an entry for each node: that of
    a parameter or a constant, and NaN for the others.
    """

    groups: list[Group]
    variables: Indices
    parameters: Indices
    values: Array
    calls: dict[int, Call]

    def mark(self, nodes: Indices | list[int]) -> Mask:
        marked = np.zeros(len(self.values), dtype=bool)
        marked[nodes] = True
        return marked


def joined(parts: list[Indices]) -> Indices:
    """There may be none."""
    return np.concatenate([np.zeros(0, dtype=np.intp), *parts])


def only(marked: Mask, groups: list[Group]) -> list[Group]:
    kept = []
    for group in groups:
        rows = marked[group.nodes]
        if rows.all():
            kept.append(group)
        elif rows.any():
            kept.append(Group(group.operation, group.nodes[rows], group.operands[rows]))
    return kept


def mark_readers(marked: Mask, groups: list[Group]) -> Mask:
    """These nodes, and all that have one of them beneath."""
    marked = marked.copy()
    for _, nodes, operands in groups:
        marked[nodes] |= marked[operands].any(axis=1)
    return marked


def mark_operands(marked: Mask, groups: list[Group]) -> Mask:
    """These nodes, and all beneath them."""
    marked = marked.copy()
    for _, nodes, operands in reversed(groups):
        marked[operands[marked[nodes]]] = True
    return marked
