"""Evaluates whatever no variable can change, and leaves the nodes that vary.

A factor of zero drops the other factor, and a constant condition drops the branch that is not taken.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from lrambo_casadi._types import Array, Indices, Mask

from .external.calls import Externals
from .operations import CALL, IF, OPERATIONS
from .tape import Group, Tape, mark_operands, only

# NumPy has these for arrays, under the same operators and at a fraction of CasADi's cost.
ARITHMETIC = {"+", "-", "*", "/", "**", "negate"}


class Folded(NamedTuple):
    """The groups of `tape` hold the nodes that vary and that an output reads. Nodes keep their numbers.

    Every node that does not vary is known, and has its value on the tape. `adjustable` marks the nodes that
    have a parameter beneath them.
    """

    tape: Tape
    outputs: Indices
    varies: Mask
    adjustable: Mask


def fold(tape: Tape, outputs: Indices, externals: Externals) -> Folded:
    values, varies, adjustable = tape.values.copy(), tape.mark(tape.variables), tape.mark(tape.parameters)
    stands_for, groups = np.arange(len(values)), []
    for operation, nodes, recorded in tape.groups:
        operands = stands_for[recorded]
        # With a row for each operand, `any` runs along the nodes, which is many times faster.
        columns = np.ascontiguousarray(operands.T)
        adjustable[nodes] = adjustable[columns].any(axis=0)
        moving = varies[columns].any(axis=0)
        if operation == IF:
            moving = varies[columns[0]]
            taken = np.where(values[columns[0]] != 0, columns[1], columns[2])
            stands_for[nodes[~moving]] = taken[~moving]
        elif not moving.all():
            known = nodes[~moving]
            values[known] = _evaluate(operation, known, values[columns[:, ~moving]], tape, externals)
        if operation in ("*", "/", "**"):
            absorbed = _absorbed(operation, *(values[columns] == 0))
            values[nodes[absorbed]] = operation == "**"
            moving &= ~absorbed
        varies[nodes] = moving
        groups.append(Group(operation, nodes, operands))
    outputs, groups = stands_for[outputs], only(varies, groups)
    groups = only(mark_operands(tape.mark(outputs), groups), groups)
    return Folded(tape._replace(groups=groups, values=values), outputs, varies, adjustable)


def is_whole(numbers: Array) -> Mask:
    """A power with such an exponent is a product, which has derivatives at every base."""
    return numbers == np.round(numbers)


def _absorbed(operation: str, left: Mask, right: Mask) -> Mask:
    """Where a zero decides the result alone. `left` and `right` mark the operands that are zero."""
    return left | right if operation == "*" else left & ~right if operation == "/" else right


def _evaluate(operation: str, nodes: Indices, numbers: Array, tape: Tape, externals: Externals) -> Array:
    if operation in ARITHMETIC:
        with np.errstate(all="ignore"):
            return np.asarray(OPERATIONS[operation](*numbers))
    if operation == CALL:
        calls = [tape.calls[node] for node in nodes.tolist()]
        operands = ca.reshape(ca.SX(ca.DM(numbers.T.ravel().tolist())), numbers.shape)
        results = ca.evalf(externals.apply(calls, operands, np.zeros(numbers.T.shape, dtype=bool)))
    else:
        results = OPERATIONS[operation](*map(ca.DM, numbers.tolist()))
    return results.full().ravel()
