"""A flat record of scalar operations, in groups of the same depth and operation.

A call into CasADi or NumPy costs far more than one node. So whatever reads a tape takes a group at a time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrambo_casadi._types import Array, Indices, Mask

from .external.routine import Call
from .operations import CALL

# Longer sums, minima and maxima become trees, so that one long sum does not take a call for each term.
MAX_OPERANDS = 8


class Group(NamedTuple):
    """Nodes that read none of each other. `operands` has a row for each."""

    operation: str
    nodes: Indices
    operands: Indices


class Tape:
    """Each `add_*` method returns the number of its node, by which later nodes refer to it.

    A parameter is a number that the next solve may find changed. A tape can continue one of `size` nodes.
    """

    def __init__(self, size: int = 0, earlier: Sequence[Group] = ()) -> None:
        self._depths, self._earlier = [0] * size, earlier
        self.variables: list[int] = []
        self.parameters: dict[int, float] = {}
        self.constants: dict[float, int] = {}
        self.calls: dict[int, Call] = {}
        # (depth, operation, number of operands) -> for each node in turn, its operands and its own number
        self._groups: defaultdict[tuple[int, str, int], list[int]] = defaultdict(list)

    def __len__(self) -> int:
        return len(self._depths)

    def add_variable(self) -> int:
        node = len(self._depths)
        self._depths.append(0)
        self.variables.append(node)
        return node

    def add_parameter(self, value: float) -> int:
        node = len(self._depths)
        self._depths.append(0)
        self.parameters[node] = value
        return node

    def add_constant(self, value: float) -> int:
        node = self.constants.get(value)
        if node is None:
            node = self.constants[value] = len(self._depths)
            self._depths.append(0)
        return node

    def add_operation(self, operation: str, operands: list[int]) -> int:
        while len(operands) > MAX_OPERANDS and operation != CALL:
            starts = range(0, len(operands), MAX_OPERANDS)
            operands = [self.add_operation(operation, operands[i : i + MAX_OPERANDS]) for i in starts]
        depths = self._depths
        deepest = 0
        for operand in operands:
            if depths[operand] > deepest:
                deepest = depths[operand]
        node = len(depths)
        depths.append(deepest + 1)
        group = self._groups[deepest, operation, len(operands)]
        group += operands
        group.append(node)
        return node

    def add_call(self, call: Call, operands: list[int]) -> int:
        node = self.add_operation(CALL, operands)
        self.calls[node] = call
        return node

    def leaf_values(self) -> Array:
        """Those of the constants and parameters, and NaN for the other nodes."""
        values = np.full(len(self), np.nan)
        values[list(self.constants.values())] = list(self.constants)
        values[list(self.parameters)] = list(self.parameters.values())
        return values

    def groups(self) -> list[Group]:
        """Each comes after all the groups that it reads."""
        groups = list(self._earlier)
        for (_, operation, count), entries in sorted(self._groups.items()):
            table = np.array(entries, dtype=np.intp).reshape(-1, count + 1)
            groups.append(Group(operation, table[:, count], table[:, :count]))
        return groups

    def mark(self, nodes: Indices | list[int]) -> Mask:
        marked = np.zeros(len(self), dtype=bool)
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
