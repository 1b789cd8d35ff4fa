"""Sorts terms by their template: the same operations in the same order, on other variables and numbers."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np

from lrambo_casadi._types import Array, Indices

from ..folding import Folded, is_whole
from ..tape import joined
from .budget import PER_INSTRUCTION, PER_TEMPLATE, Budget

VARIABLE, PARAMETER, CONSTANT = "variable", "parameter", "constant"
# A 64-bit hash: multiplying by an odd number carries each bit upwards, and the shift brings it down again.
MULTIPLIER, SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(29)

# An operation with the places of its operands in the list, or a kind of leaf; a constant has its value.
Instruction = tuple[str, Any]


class Template(NamedTuple):
    """The last instruction is the result. The tables have a row for each leaf, and a column for each term."""

    instructions: list[Instruction]
    terms: Indices
    variables: Indices
    parameters: list[Array]


class Finder:
    def __init__(self, folded: Folded, budget: Budget) -> None:
        self._folded, self._budget = folded, budget
        size = len(folded.tape.values)
        self.places = np.full(size, -1)  # of the variables, in x
        self.places[folded.tape.variables] = np.arange(len(folded.tape.variables))
        # For each node: its group, where its operands start, and the hash of the tree beneath it.
        self._groups, self._first_operands = np.zeros((2, size), dtype=np.intp)
        self._hashes = folded.varies.astype(np.uint64)
        total = 0
        for number, (operation, nodes, operands) in enumerate(folded.tape.groups):
            self._groups[nodes] = number
            self._first_operands[nodes] = total + operands.shape[1] * np.arange(len(nodes))
            total += operands.size
            self._hashes[nodes] = self._hash(operation, operands)
        self._operands = joined([group.operands.ravel() for group in folded.tape.groups])

    def _hash(self, operation: str, operands: Indices) -> Any:
        parts = list(self._hashes[operands.T])
        if operation == "**":
            exponents = self._folded.tape.values[operands[:, 1]]
            parts.append(np.where(is_whole(exponents), exponents, 0.0).view(np.uint64))
        mixed = np.full(len(operands), zlib.crc32(operation.encode()), dtype=np.uint64)
        for part in parts:
            mixed = _stirred(_stirred(mixed) + part)
        return mixed

    def templates(self, terms: Indices) -> list[Template]:
        if not terms.size:
            return []
        terms = terms[np.argsort(self._hashes[terms], kind="stable")]
        hashes = self._hashes[terms]
        cuts = np.flatnonzero(hashes[1:] != hashes[:-1]) + 1
        self._budget.spend(time=PER_TEMPLATE * (len(cuts) + 1))
        return [self._template(alike) for alike in np.split(terms, cuts)]

    def _template(self, terms: Indices) -> Template:
        """Walk down all the terms at once. What each of them reads twice is listed once."""
        folded, count = self._folded, len(terms)
        instructions: list[Instruction] = []
        variables, parameters = [], []
        listed: dict[bytes, int] = {}
        stack = [terms]
        while stack:
            column = stack.pop()
            first = column[0]
            if column.tobytes() in listed:
                continue
            if self.places[first] >= 0:
                instructions.append((VARIABLE, None))
                variables.append(self.places[column])
            elif folded.varies[first]:
                operation, columns, exponent = self._operation(column)
                if missing := [each for each in columns if each.tobytes() not in listed]:
                    self._budget.spend(time=PER_INSTRUCTION, room=count * len(columns))
                    stack += [column, *reversed(missing)]
                    continue
                operands = [listed[each.tobytes()] for each in columns]
                if exponent is not None:
                    operands.append(len(instructions))
                    instructions.append((CONSTANT, exponent))
                instructions.append((operation, operands))
            elif (
                not folded.adjustable[column].any()
                and (folded.tape.values[column] == folded.tape.values[first]).all()
            ):
                instructions.append((CONSTANT, float(folded.tape.values[first])))
            else:
                instructions.append((PARAMETER, None))
                parameters.append(folded.tape.values[column])
            listed[column.tobytes()] = len(instructions) - 1
        self._budget.spend(room=len(variables) ** 2)
        return Template(instructions, terms, np.array(variables), parameters)

    def _operation(self, column: Indices) -> tuple[str, list[Indices], float | None]:
        """That of these nodes, with a column for each operand, except for a whole exponent."""
        operation, _, operands = self._folded.tape.groups[self._groups[column[0]]]
        places = self._first_operands[column]
        columns = [self._operands[places + place] for place in range(operands.shape[1])]
        last = self._folded.tape.values[columns[-1][:1]]
        if operation == "**" and is_whole(last)[0]:
            return operation, columns[:1], float(last[0])
        return operation, columns, None


def _stirred(hashes: Any) -> Any:
    product = hashes * MULTIPLIER
    return product ^ (product >> SHIFT)
