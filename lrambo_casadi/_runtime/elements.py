"""Write (f, g) as sums of small functions, of which a model with stages calls each one many times.

The graph is expanded, so it does not matter how the user wrote the stages. Each row is split into the terms
of its outermost sum. Terms that share a nonlinear operation form one call, and calls that run the same
operations share one element. These are the element functions of a partially separable problem.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._native.parts import codes
from .._problem.chain.network import Unsuited
from .._problem.chain.tape import Tape, read_tape
from .._types import Array, Indices

CONSTANT, AFFINE, NONLINEAR = range(3)  # in x
SIGNS = {ca.OP_ADD: (1, 1), ca.OP_SUB: (1, -1), ca.OP_NEG: (-1,), ca.OP_TWICE: (2,)}
VARIABLE, PARAMETER, NUMBER = -1, -2, -3  # the kinds of a call's leaves, beside CasADi's operations
BINARY = codes("""
    ADD SUB MUL DIV POW CONSTPOW FMOD REMAINDER COPYSIGN LT LE EQ NE AND OR IF_ELSE_ZERO FMIN FMAX ATAN2 HYPOT
""")
MOST_COPIES = 8  # of the graph, that the calls may hold together; each has its own affine operations


@dataclass(frozen=True)
class Element:
    """`function` maps (variables, parameters, constants) to outputs. The arrays have a row for each call."""

    function: ca.Function
    variables: Indices
    parameters: Indices
    constants: Array
    rows: Indices  # that the outputs are added to, in (f, g)


def as_one_element(nlp: ca.Function) -> list[Element]:
    x, p = nlp.sx_in() if nlp.is_a("SXFunction") else nlp.mx_in()
    outputs = ca.densify(ca.vertcat(*nlp.call([x, p], True, False)))
    function = ca.Function("element", [x, p, type(x).sym("c", 0)], [outputs])
    variables, parameters, rows = (np.arange(each.numel())[None] for each in (x, p, outputs))
    return [Element(function, variables, parameters, np.zeros((1, 0)), rows)]


def find_elements(nlp: ca.Function) -> list[Element]:
    """For an SX Function without calls. Raises Unsuited."""
    graph = _Graph(nlp)
    calls: dict[_Program, list[_Call]] = defaultdict(list)
    allowance = MOST_COPIES * len(graph.kind)
    for terms in graph.connected(graph.terms()):
        program, call = graph.trace(terms)
        calls[program].append(call)
        allowance -= len(program.operations)
        if allowance < 0:
            raise Unsuited
    return [_element(program, own, graph.tape) for program, own in calls.items()]


class _Term(NamedTuple):
    """A node, multiplied or divided by some that are free of x, and times a whole number."""

    row: int
    node: int
    factors: tuple[tuple[int, int], ...]  # the operation and the other node, from the outside in
    multiple: int


class _Program(NamedTuple):
    operations: tuple[tuple[int, int, int], ...]  # the kind, and the places of the operands
    terms: tuple[tuple[int, int, int], ...]  # the output, the place and the multiple


class _Call(NamedTuple):
    variables: list[int]  # nodes, like the data
    data: list[int]
    rows: list[int]


class _Graph:
    def __init__(self, nlp: ca.Function) -> None:
        self.tape = tape = read_tape(nlp)
        self.kind, self.first, self.second = tape.kind.tolist(), tape.first.tolist(), tape.second.tolist()
        self.is_variable = ((tape.kind == ca.OP_INPUT) & (tape.argument == 0)).tolist()
        self.is_datum = (
            (tape.kind == ca.OP_CONST) | (tape.kind == ca.OP_INPUT) & (tape.argument == 1)
        ).tolist()
        self.degree, self.uses = [int(each) for each in self.is_variable], [0] * len(self.kind)
        for node, (kind, a, b) in enumerate(zip(self.kind, self.first, self.second, strict=True)):
            if kind not in (ca.OP_INPUT, ca.OP_CONST):
                self.degree[node] = _degree(kind, self.degree[a], self.degree[b])
                self.uses[a] += 1
                self.uses[b] += a != b

    def terms(self) -> list[_Term]:
        tape, degree, found = self.tape, self.degree, []
        for output in np.flatnonzero(tape.kind == ca.OP_OUTPUT).tolist():
            pending = [_Term(int(tape.argument[output] + tape.entry[output]), self.first[output], (), 1)]
            while pending:
                row, node, factors, multiple = term = pending.pop()
                kind, a, b = self.kind[node], self.first[node], self.second[node]
                if self.uses[node] > 1 or degree[node] == CONSTANT:
                    found.append(term)
                elif kind in SIGNS:
                    parts = zip((a, b), SIGNS[kind], strict=False)
                    pending += [_Term(row, each, factors, multiple * sign) for each, sign in parts][::-1]
                elif degree[node] == AFFINE:  # multiplying out a (x - b) would lose digits
                    found.append(term)
                elif kind in (ca.OP_MUL, ca.OP_DIV) and degree[b] == CONSTANT:
                    pending.append(_Term(row, a, (*factors, (kind, b)), multiple))
                elif kind == ca.OP_MUL and degree[a] == CONSTANT:
                    pending.append(_Term(row, b, (*factors, (kind, a)), multiple))
                else:
                    found.append(term)
        return found

    def connected(self, terms: list[_Term]) -> Iterator[list[_Term]]:
        """Those that share a nonlinear node, by union-find."""
        leaders = list(range(len(terms)))
        reached_by: dict[int, int] = {}

        def leader(index: int) -> int:
            while leaders[index] != index:
                leaders[index] = leaders[leaders[index]]
                index = leaders[index]
            return index

        for index, term in enumerate(terms):
            pending = [term.node]
            while pending:
                node = pending.pop()
                if node in reached_by:
                    leaders[leader(reached_by[node])] = index
                elif self.degree[node] == NONLINEAR:
                    reached_by[node] = index
                    pending += (self.first[node], self.second[node])
        groups = defaultdict(list)
        for index, term in enumerate(terms):
            groups[leader(index)].append(term)
        yield from groups.values()

    def trace(self, terms: list[_Term]) -> tuple[_Program, _Call]:
        """Each use of a datum is a leaf of its own, so that values equal by chance change nothing."""
        operations: list[tuple[int, int, int]] = []
        places: dict[int, int] = {}
        call = _Call([], [], [])

        def add(kind: int, a: int = 0, b: int = 0) -> int:
            operations.append((kind, a, b))
            return len(operations) - 1

        def operand(node: int) -> int:
            if self.is_datum[node]:
                call.data.append(node)
                return add(NUMBER if self.kind[node] == ca.OP_CONST else PARAMETER)
            return places[node]

        def place_of(root: int) -> int:
            pending = [root]
            while pending:
                node = pending[-1]
                a, b = self.first[node], self.second[node]
                if node in places or self.is_datum[node]:
                    pending.pop()
                elif self.is_variable[node]:
                    call.variables.append(node)
                    places[node] = add(VARIABLE)
                elif missing := [each for each in (b, a) if not (each in places or self.is_datum[each])]:
                    pending += missing
                else:
                    left = operand(a)
                    places[node] = add(self.kind[node], left, left if a == b else operand(b))
            return operand(root)

        outputs: dict[int, int] = {}
        sums = []
        for row, node, factors, multiple in terms:
            place = place_of(node)
            for kind, other in reversed(factors):
                place = add(kind, place, place_of(other))
            sums.append((outputs.setdefault(row, len(outputs)), place, multiple))
        call.rows.extend(outputs)
        return _Program(tuple(operations), tuple(sums)), call


def _degree(kind: int, a: int, b: int) -> int:
    if kind in SIGNS or a == b == CONSTANT:
        return max(a, b)
    if kind == ca.OP_MUL or (kind == ca.OP_DIV and b == CONSTANT):
        return min(a + b, NONLINEAR)
    return NONLINEAR


def _element(program: _Program, calls: list[_Call], tape: Tape) -> Element:
    """Leaves with the same values in every call share an argument, and a fixed number needs none."""
    variables, data, rows = (np.array(each, dtype=np.intp) for each in zip(*calls, strict=True))
    symbols = [ca.SX.sym("x") for _ in range(variables.shape[1])]
    parameters: dict[tuple[Any, ...], Any] = {}
    constants: dict[tuple[Any, ...], Any] = {}
    values: list[Any] = []
    next_variable, next_datum = iter(symbols), iter(data.T)
    for kind, a, b in program.operations:
        if kind == VARIABLE:
            value = next(next_variable)
        elif kind == PARAMETER:
            value = parameters.setdefault(tuple(tape.entry[next(next_datum)]), ca.SX.sym("p"))
        elif kind == NUMBER:
            numbers = tuple(tape.constant[next(next_datum)])
            is_fixed = len(set(numbers)) == 1
            value = ca.SX(numbers[0]) if is_fixed else constants.setdefault(numbers, ca.SX.sym("c"))
        else:
            value = (
                ca.SX.binary(kind, values[a], values[b]) if kind in BINARY else ca.SX.unary(kind, values[a])
            )
        values.append(value)
    outputs = [ca.SX(0)] * rows.shape[1]
    for output, place, multiple in program.terms:
        outputs[output] = outputs[output] + multiple * values[place]
    inputs = [ca.vertcat(ca.SX(0, 1), *each) for each in (symbols, parameters.values(), constants.values())]
    return Element(
        ca.Function("element", inputs, [ca.vertcat(*outputs)]),
        tape.entry[variables],
        np.array(list(parameters), dtype=np.intp).reshape(len(parameters), len(calls)).T,
        np.array(list(constants), dtype=float).reshape(len(constants), len(calls)).T,
        rows,
    )
