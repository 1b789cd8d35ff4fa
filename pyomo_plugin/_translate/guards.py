"""Keeps the NaN of a branch that is not taken out of all derivatives, at a cost linear in the tape.

CasADi evaluates both branches of a conditional, and a reverse sweep multiplies the dead one's NaN by zero.
So each node that can be NaN gets a guard, which is true while some taken branch reads it. It reads nodes
with another guard through a gate, `if guard then operand else 0`, which stops the NaN on its way back.

A guard can depend on the very node that it guards. So the gates go into copies of the nodes, and
conditions, which need no derivative, go on reading the originals.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from lrambo_casadi._types import Array, Mask

from .folding import Folded
from .operations import CALL, IF, TRUTH_VALUED
from .tape import Group, Tape, mark_operands, mark_readers
from .writer import Writer

# Finite, with finite derivatives, wherever their operands are.
HARMLESS = {IF, "+", "-", "*", "negate", "max", "min", "abs", "floor", "ceil", "sin", "cos", "tanh", "atan"}
# A guard is a node of the tape, or this.
ALWAYS = -1


def guard_branches(folded: Folded, detach: bool) -> tuple[Tape, list[int]]:
    """Return the tape with the gated copies, and the outputs that read them.

    With `detach`, shared guards hide their variables from CasADi's patterns, at the cost of a call node.
    """
    tape, groups, varies, outputs = folded.tape, folded.tape.groups, folded.varies, folded.outputs.tolist()
    if all(group.operation != IF for group in groups):
        return tape, outputs
    # The paths that derivatives take: through no truth value, and through no condition.
    paths = [
        Group(operation, nodes, operands[:, 1:] if operation == IF else operands)
        for operation, nodes, operands in groups
        if operation not in TRUTH_VALUED
    ]
    used = mark_operands(tape.mark(outputs), paths)
    always = mark_operands(tape.mark(outputs), [group for group in paths if group.operation != IF])
    guarded = used & ~always & varies & mark_readers(_can_fail(tape.values, varies, paths), paths)
    copied = used & mark_readers(guarded, paths)
    entries = [
        (node, operation, row)
        for operation, nodes, operands in groups
        for node, row in zip(nodes[copied[nodes]].tolist(), operands[copied[nodes]].tolist(), strict=True)
    ]
    writer = Writer(tape)
    gates = _Gates(writer, varies, detach)
    for node, operation, row in reversed(entries):
        gates.find_guard(node, operation, row, guarded)
    for node, operation, row in entries:
        gates.copy(node, operation, row)
    return writer.tape(), [gates.copies.get(node, node) for node in outputs]


def _can_fail(values: Array, varies: Mask, groups: list[Group]) -> Mask:
    failing = ~varies & ~np.isfinite(values)
    for operation, nodes, operands in groups:
        if operation == "/":
            failing[nodes] = ~(np.abs(values[operands[:, 1]]) > 0)
        elif operation == "**":
            exponents = values[operands[:, 1]]
            failing[nodes] = exponents != np.abs(np.round(exponents))
        else:
            failing[nodes] = operation not in HARMLESS
    return failing


class _Gates:
    def __init__(self, writer: Writer, varies: Mask, detach: bool) -> None:
        self._writer, self._varies, self._detach = writer, varies, detach
        self._made: dict[tuple[str, tuple[int, ...]], int] = {}
        self._readers: defaultdict[int, set[int]] = defaultdict(set)  # the guards under which a node is read
        self._guards: dict[int, int] = {}
        self.copies: dict[int, int] = {}

    def find_guard(self, node: int, operation: str, operands: list[int], guarded: Mask) -> None:
        """All readers of the node must have had their turn."""
        readers = sorted(self._readers.pop(node, [ALWAYS]))
        guard = readers[0] if len(readers) == 1 else self._make("or", *readers)
        # Undetached, each reader's row of the Jacobian would get the variables of all the other conditions.
        if len(readers) > 1 and self._detach:
            guard = self._make("detach", guard)
        self._guards[node] = guard
        if operation != IF:
            for operand in operands:
                if guarded[operand]:
                    self._readers[operand].add(guard)
            return
        condition, *branches = operands
        for branch, taken in zip(branches, (condition, self._make("not", condition)), strict=True):
            if guarded[branch]:
                self._readers[branch].add(taken if guard == ALWAYS else self._make("and", guard, taken))

    def copy(self, node: int, operation: str, operands: list[int]) -> None:
        """All operands of the node must have had their turn."""
        guard, first = self._guards[node], int(operation == IF)
        if operation == CALL:
            # An external function is not called with NaN.
            gated = [self._gate(guard, operand, math.nan) for operand in operands]
            self.copies[node] = self._writer.add_call(self._writer.calls[node], gated)
            return
        gated = [
            self.copies[operand] if self._guards.get(operand) == guard else self._gate(guard, operand, 0.0)
            for operand in operands[first:]
        ]
        self.copies[node] = self._writer.add_operation(operation, operands[:first] + gated)

    def _gate(self, guard: int, operand: int, otherwise: float) -> int:
        copy = self.copies.get(operand, operand)
        if guard == ALWAYS or not self._varies[operand]:
            return copy
        return self._make(IF, guard, copy, self._writer.add_constant(otherwise))

    def _make(self, operation: str, *operands: int) -> int:
        key = (operation, operands)
        if key not in self._made:
            self._made[key] = self._writer.add_operation(operation, list(operands))
        return self._made[key]
