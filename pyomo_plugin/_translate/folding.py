"""Evaluates whatever no variable can change, and leaves the nodes that vary.

A factor of zero drops the other factor, and a constant condition drops the branch that is not taken.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from lrambo_casadi._types import Array, Indices, Mask

from .external.calls import Externals
from .external.routine import Call
from .operations import CALL, IF, OPERATIONS
from .tape import Group, Tape, mark_operands, only

# NumPy has these for arrays, under the same operators and at a fraction of CasADi's cost.
ARITHMETIC = {"+", "-", "*", "/", "**", "negate"}


@dataclass(frozen=True)
class Folded:
    """`groups` hold the nodes that vary and that an output reads. Nodes keep their numbers.

    Every node that does not vary is known: it has its entry in `values`, which is NaN for the others.
    `adjustable` marks the nodes that have a parameter beneath them.
    """

    groups: list[Group]
    variables: Indices
    outputs: Indices
    calls: dict[int, Call]
    values: Array
    varies: Mask
    adjustable: Mask

    @property
    def size(self) -> int:
        return sum(group.operands.size for group in self.groups)


def fold(tape: Tape, outputs: list[int], externals: Externals) -> Folded:
    values, varies = tape.leaf_values(), tape.mark(tape.variables)
    adjustable, stands_for, groups = tape.mark(list(tape.parameters)), np.arange(len(tape)), []
    for operation, nodes, recorded in tape.groups():
        operands = stands_for[recorded]
        adjustable[nodes] = adjustable[operands].any(axis=1)
        numbers, free = values[operands], varies[operands]
        moving = free.any(axis=1)
        if operation == IF:
            moving = free[:, 0]
            taken = np.where(numbers[:, 0] != 0, operands[:, 1], operands[:, 2])
            stands_for[nodes[~moving]] = taken[~moving]
        elif not moving.all():
            known = Group(operation, nodes[~moving], operands[~moving])
            values[known.nodes] = _evaluate(known, numbers[~moving], tape, externals)
        if operation in ("*", "/", "**"):
            absorbed = _absorbed(operation, numbers)
            values[nodes[absorbed]] = operation == "**"
            moving &= ~absorbed
        varies[nodes] = moving
        groups.append(Group(operation, nodes, operands))
    ends, groups = stands_for[outputs], only(varies, groups)
    groups = only(mark_operands(tape.mark(ends), groups), groups)
    return Folded(
        groups, np.array(tape.variables, dtype=np.intp), ends, tape.calls, values, varies, adjustable
    )


def is_whole(numbers: Array) -> Mask:
    """A power with such an exponent is a product, which has derivatives at every base."""
    return numbers == np.round(numbers)


def _absorbed(operation: str, numbers: Array) -> Mask:
    """Where a zero decides the result alone."""
    left, right = (numbers == 0).T
    return left | right if operation == "*" else left & ~right if operation == "/" else right


def _evaluate(group: Group, numbers: Array, tape: Tape, externals: Externals) -> Array:
    if group.operation in ARITHMETIC:
        with np.errstate(all="ignore"):
            return np.asarray(OPERATIONS[group.operation](*numbers.T))
    if group.operation == CALL:
        calls = [tape.calls[node] for node in group.nodes.tolist()]
        operands = ca.reshape(ca.SX(ca.DM(numbers.ravel().tolist())), numbers.T.shape)
        results = ca.evalf(externals.apply(calls, operands, np.zeros(numbers.shape, dtype=bool)))
    else:
        results = OPERATIONS[group.operation](*map(ca.DM, numbers.T.tolist()))
    return results.full().ravel()
