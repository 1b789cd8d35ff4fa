"""Writes a tape, or continues one, a node at a time."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from .external.routine import Call
from .operations import CALL
from .tape import MAX_OPERANDS, Group, Tape, joined

EMPTY = Tape([], joined([]), joined([]), np.zeros(0), {})


class Writer:
    """Each `add_*` method returns the number of its node, by which later nodes refer to it."""

    def __init__(self, earlier: Tape = EMPTY) -> None:
        self._earlier, self.calls = earlier, dict(earlier.calls)
        self._depths: dict[int, int] = {}
        self._values: list[float] = []
        self._variables: list[int] = []
        self._parameters: list[int] = []
        self._constants: dict[float, int] = {}
        # (depth, operation, number of operands) -> for each node, its operands and its own number
        self._groups: defaultdict[tuple[int, str, int], list[list[int]]] = defaultdict(list)

    def add_variable(self) -> int:
        self._variables.append(self._add())
        return self._variables[-1]

    def add_parameter(self) -> int:
        """Its value is not known."""
        self._parameters.append(self._add())
        return self._parameters[-1]

    def add_constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = self._add(value)
        return self._constants[value]

    def add_operation(self, operation: str, operands: list[int]) -> int:
        while len(operands) > MAX_OPERANDS and operation != CALL:
            starts = range(0, len(operands), MAX_OPERANDS)
            operands = [self.add_operation(operation, operands[i : i + MAX_OPERANDS]) for i in starts]
        node = self._add()
        depth = self._depths[node] = 1 + max((self._depths.get(each, 0) for each in operands), default=0)
        self._groups[depth, operation, len(operands)].append([*operands, node])
        return node

    def add_call(self, call: Call, operands: list[int]) -> int:
        node = self.add_operation(CALL, operands)
        self.calls[node] = call
        return node

    def tape(self) -> Tape:
        groups, variables, parameters, values, _ = self._earlier
        tables = [(key[1], np.array(rows, dtype=np.intp)) for key, rows in sorted(self._groups.items())]
        return Tape(
            groups + [Group(operation, table[:, -1], table[:, :-1]) for operation, table in tables],
            joined([variables, np.array(self._variables, dtype=np.intp)]),
            joined([parameters, np.array(self._parameters, dtype=np.intp)]),
            np.append(values, self._values),
            self.calls,
        )

    def _add(self, value: float = math.nan) -> int:
        self._values.append(value)
        return len(self._earlier.values) + len(self._values) - 1
