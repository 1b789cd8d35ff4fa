"""A flat record of scalar operations that becomes a CasADi graph in a few vector operations.

A call into CasADi costs far more than the node that it creates. So nodes are grouped by their depth and their
operation, and each group is created by one call, after all the groups that it reads.
"""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Callable

import casadi as ca
import numpy as np

from lrambo_casadi._types import Mask

# Longer sums, minima and maxima become trees, so that one long sum does not take a call for each term.
MAX_OPERANDS = 8
UNARY_FUNCTIONS = {
    "abs": ca.fabs,
    "exp": ca.exp,
    "log": ca.log,
    "log10": ca.log10,
    "sqrt": ca.sqrt,
    "sin": ca.sin,
    "cos": ca.cos,
    "tan": ca.tan,
    "asin": ca.asin,
    "acos": ca.acos,
    "atan": ca.atan,
    "sinh": ca.sinh,
    "cosh": ca.cosh,
    "tanh": ca.tanh,
    "asinh": ca.asinh,
    "acosh": ca.acosh,
    "atanh": ca.atanh,
    "floor": ca.floor,
    "ceil": ca.ceil,
}


def _chained(binary: Callable[[ca.SX, ca.SX], ca.SX]) -> Callable[..., ca.SX]:
    return lambda *operands: functools.reduce(binary, operands)


def _between(left: Callable[..., ca.SX], right: Callable[..., ca.SX]) -> Callable[..., ca.SX]:
    return lambda low, middle, high: ca.logic_and(left(low, middle), right(middle, high))


OPERATIONS: dict[str, Callable[..., ca.SX]] = {
    **UNARY_FUNCTIONS,
    "+": _chained(operator.add),
    "max": _chained(ca.fmax),
    "min": _chained(ca.fmin),
    "and": _chained(ca.logic_and),
    "or": _chained(ca.logic_or),
    "not": ca.logic_not,
    "negate": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "if": ca.if_else,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    "< <": _between(operator.lt, operator.lt),
    "< <=": _between(operator.lt, operator.le),
    "<= <": _between(operator.le, operator.lt),
    "<= <=": _between(operator.le, operator.le),
}


class Tape:
    """Each `add_*` method returns the number of its node, by which later nodes refer to it."""

    def __init__(self) -> None:
        self._depths: list[int] = []
        self._variables: list[int] = []
        self._constants: dict[float, int] = {}
        # (depth, operation, number of operands) -> for each node in turn, its operands and its own number
        self._groups: defaultdict[tuple[int, str, int], list[int]] = defaultdict(list)

    def add_variable(self) -> int:
        node = len(self._depths)
        self._depths.append(0)
        self._variables.append(node)
        return node

    def add_constant(self, value: float) -> int:
        node = self._constants.get(value)
        if node is None:
            node = self._constants[value] = len(self._depths)
            self._depths.append(0)
        return node

    def add_operation(self, operation: str, operands: list[int]) -> int:
        while len(operands) > MAX_OPERANDS:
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

    def build(self, outputs: list[int]) -> tuple[ca.SX, ca.SX, Mask]:
        """Return the variables, the outputs, and which outputs have a variable beneath them."""
        x = ca.SX.sym("x", len(self._variables))
        pool = ca.SX.zeros(len(self._depths))
        varies = np.zeros(len(self._depths), dtype=bool)
        varies[self._variables] = True
        if self._variables:
            pool.nz[self._variables] = x
        if self._constants:
            pool.nz[list(self._constants.values())] = ca.SX(ca.DM(list(self._constants)))
        for (_, operation, count), group in sorted(self._groups.items()):
            width = count + 1
            operands = [_gather(pool, group[column::width]) for column in range(count)]
            pool.nz[group[count::width]] = ca.densify(OPERATIONS[operation](*operands))
            table = np.array(group).reshape(-1, width)
            varies[table[:, count]] = varies[table[:, :count]].any(axis=1)
        return x, _gather(pool, outputs), varies[outputs]


def _gather(pool: ca.SX, nodes: list[int]) -> ca.SX:
    # Indexing a pool of one node gives a row.
    return ca.vec(pool.nz[nodes])
