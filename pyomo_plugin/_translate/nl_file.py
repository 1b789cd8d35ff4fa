"""Reads the text form of AMPL's NL format, as far as Pyomo writes it, onto a tape.

The format is described by Gay, "Writing .nl Files". Expressions are in prefix form, a node on each line.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np

from lrambo_casadi._types import Array, Indices

from .external.routine import Call
from .operations import CALL, IF, UNARY_FUNCTIONS
from .tape import Tape
from .writer import Writer

HEADER_LINES = 10
OPERATORS = {
    0: "+", 1: "-", 2: "*", 3: "/", 5: "**", 11: "min", 12: "max", 13: "floor", 14: "ceil", 15: "abs",
    16: "negate", 20: "or", 21: "and", 22: "<", 23: "<=", 24: "==", 30: "!=", 34: "not", 35: IF, 37: "tanh",
    38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos",
    47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 54: "+",
}  # fmt: skip
# These have the number of their operands on the next line.
COUNTED = {11, 12, 54}
# Of the others, those that do not take two.
OPERAND_COUNTS = {**dict.fromkeys([*UNARY_FUNCTIONS, "negate", "not"], 1), IF: 3}


@dataclass(frozen=True)
class NlProblem:
    """`outputs` are the nodes of the objective and the rows. `sign` times the objective is to be minimised.

    `pattern` has the row and the column of each entry that the file declares for the Jacobian.
    """

    tape: Tape
    outputs: Indices
    sign: float
    pattern: Indices
    start: Array
    duals: Array
    variable_bounds: Array
    row_bounds: Array


def read_nl(path: str, find_function: Callable[[str], Any]) -> NlProblem:
    """`find_function` gives the external function of a name. Raises ValueError for what it cannot read."""
    path = os.fspath(path)
    # AMPL's reader takes the name without its ending too.
    with open(path if os.path.isfile(path) else f"{path}.nl", errors="surrogateescape") as file:
        try:
            return _Reader(file, find_function).read()
        except _Unreadable as error:
            raise ValueError(f"lrambo: the NL file '{path}' {error}.") from None


class _Unreadable(Exception):
    pass


class _Reader:
    def __init__(self, file: TextIO, find_function: Callable[[str], Any]) -> None:
        self._file, self._find_function, self._writer = file, find_function, Writer()
        if not file.readline().startswith("g"):
            raise _Unreadable("is not in the text format")
        n, m, objectives, *_ = map(int, self._words())
        for _line in range(HEADER_LINES - 2):
            self._words()
        if objectives > 1:
            raise _Unreadable("has more than one objective")
        self._variables = {index: self._writer.add_variable() for index in range(n)}
        self._functions: dict[int, Any] = {}
        self._numbers: set[int] = set()
        # Of the objective, and then of each row.
        self._terms: list[list[int]] = [[] for _ in range(1 + m)]
        self._sign, self._pattern = 1.0, list[tuple[int, int]]()
        self._starts = {"x": np.zeros(n), "d": np.zeros(m)}
        self._bounds = {"b": np.zeros((n, 2)), "r": np.zeros((m, 2))}

    def read(self) -> NlProblem:
        while line := self._file.readline():
            if line.strip():
                self._segment(line[0], line[1:].partition("#")[0].split())
        outputs = np.array([self._sum(terms) for terms in self._terms], dtype=np.intp)
        pattern = np.array(self._pattern, dtype=np.intp).reshape(-1, 2)
        starts, bounds = self._starts, self._bounds
        return NlProblem(
            self._writer.tape(),
            outputs,
            self._sign,
            pattern,
            starts["x"],
            starts["d"],
            bounds["b"],
            bounds["r"],
        )

    def _segment(self, kind: str, words: list[str]) -> None:
        if kind == "C":
            self._terms[1 + int(words[0])].append(self._expression())
        elif kind == "O":
            self._sign = -1.0 if int(words[1]) else 1.0
            self._terms[0].append(self._expression())
        elif kind == "V":
            terms = self._linear(self._pairs(words[1]))
            self._variables[int(words[0])] = self._sum([*terms, self._expression()])
        elif kind == "J":
            row, pairs = int(words[0]), self._pairs(words[1])
            self._terms[1 + row] += self._linear(pairs)
            self._pattern += [(row, column) for column, _ in pairs]
        elif kind == "G":
            self._terms[0] += self._linear(self._pairs(words[1]))
        elif kind == "F":
            self._functions[int(words[0])] = self._find_function(words[3])
        elif kind in self._starts:
            for index, number in self._pairs(words[0]):
                self._starts[kind][index] = number
        elif kind in self._bounds:
            for pair in self._bounds[kind]:
                pair[:] = _range(*self._words())
        elif kind in ("k", "S"):
            for _ in range(int(words[kind == "S"])):
                self._line()
        else:
            raise _Unreadable(f"has a segment '{kind}', which is no part of a nonlinear program")

    def _line(self) -> str:
        if line := self._file.readline():
            return line
        raise _Unreadable("ends too early")

    def _words(self) -> list[str]:
        return self._line().partition("#")[0].split()

    def _pairs(self, count: str) -> list[tuple[int, float]]:
        return [(int(index), float(number)) for index, number in (self._words() for _ in range(int(count)))]

    def _linear(self, pairs: list[tuple[int, float]]) -> list[int]:
        writer = self._writer
        return [
            writer.add_operation("*", [writer.add_constant(factor), self._variables[index]])
            for index, factor in pairs
            if factor
        ]

    def _sum(self, terms: list[int]) -> int:
        if len(terms) > 1:
            return self._writer.add_operation("+", terms)
        return terms[0] if terms else self._writer.add_constant(0.0)

    def _expression(self) -> int:
        # The operations that lack operands: name, number of operands, those found, external function.
        waiting: list[tuple[str, int, list[Any], Any]] = []
        while True:
            line = self._line()
            if line[0] == "o":
                waiting.append((*self._operator(int(line[1:].partition("#")[0])), [], None))
            elif line[0] == "f":
                function, count = map(int, line[1:].partition("#")[0].split())
                waiting.append((CALL, count, [], self._functions[function]))
            elif waiting:
                waiting[-1][2].append(self._leaf(line))
            else:
                return int(self._leaf(line))
            while len(waiting[-1][2]) == waiting[-1][1]:
                operation, _, operands, function = waiting.pop()
                node = (
                    self._call(function, operands) if operation == CALL else self._apply(operation, operands)
                )
                if not waiting:
                    return node
                waiting[-1][2].append(node)

    def _operator(self, code: int) -> tuple[str, int]:
        if code not in OPERATORS:
            raise _Unreadable(f"has the operator {code}, which Pyomo does not write")
        name = OPERATORS[code]
        return name, int(self._words()[0]) if code in COUNTED else OPERAND_COUNTS.get(name, 2)

    def _leaf(self, line: str) -> int | str:
        if line[0] == "h":
            length, _, text = line[1:].partition(":")
            while len(text) <= int(length):
                text += self._line()
            return text[: int(length)]
        word = line[1:].partition("#")[0]
        if line[0] == "v":
            return self._variables[int(word)]
        self._numbers.add(node := self._writer.add_constant(float(word)))
        return node

    def _apply(self, operation: str, operands: list[int]) -> int:
        add = self._writer.add_operation
        if operation == "abs":
            # AMPL gives it the slope 1 at zero, and CasADi 0, which would make a Jacobian look singular.
            is_negative = add("<", [*operands, self._writer.add_constant(0.0)])
            signs = [self._writer.add_constant(sign) for sign in (-1.0, 1.0)]
            return add("*", [add(IF, [is_negative, *signs]), *operands])
        if operation == "**" and self._numbers.isdisjoint(operands):
            return self._power(*operands)
        return add(operation, operands)

    def _power(self, base: int, exponent: int) -> int:
        """At a base of zero AMPL differentiates it for exponents from 1 on, where CasADi meets log(0)."""
        add = self._writer.add_operation
        zero, one, two = map(self._writer.add_constant, (0.0, 1.0, 2.0))
        linear = add("*", [add("==", [exponent, one]), base])
        square = add("*", [add("==", [exponent, two]), add("*", [base, base])])
        at_zero = add("and", [add("==", [base, zero]), add("<=", [one, exponent])])
        return add(IF, [at_zero, add("+", [linear, square]), add("**", [base, exponent])])

    def _call(self, function: Any, operands: list[Any]) -> int:
        taped = tuple(position for position, each in enumerate(operands) if not isinstance(each, str))
        call = Call(function, [each if isinstance(each, str) else 0.0 for each in operands], taped)
        return self._writer.add_call(call, [operands[position] for position in taped])


def _range(kind: str, *words: str) -> tuple[float, float]:
    first, last = (float(words[0]), float(words[-1])) if words else (0.0, 0.0)
    ranges = {
        "0": (first, last),
        "1": (-math.inf, last),
        "2": (first, math.inf),
        "3": (-math.inf, math.inf),
        "4": (first, first),
    }
    if kind not in ranges:
        raise _Unreadable("has a complementarity condition")
    return ranges[kind]
