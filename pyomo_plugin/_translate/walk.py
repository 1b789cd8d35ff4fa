"""Finds the distinct nodes beneath Pyomo expressions, a level at a time.

All the nodes of a level go through each step together, in loops that run inside Python's built-ins and NumPy.
That takes a fraction of the time of a visit to each node, and no recursion.
"""

from __future__ import annotations

import itertools
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lrambo_casadi._types import Indices

from .external.calls import read_call
from .external.routine import Call
from .kinds import CODES, COMBINATIONS, FIRST_INNER, KINDS, Kinds
from .operations import CALL
from .tape import MAX_OPERANDS

Objects = NDArray[np.object_]


class Nodes(NamedTuple):
    """Numbered as they were found. Each has the code of its kind, and the number of an expression above it.

    `operands` holds those of each node in turn, and `counts` says how many. `roots` are the expressions.
    """

    objects: Objects
    codes: Indices
    owners: Indices
    counts: Indices
    operands: Indices
    roots: Indices
    calls: dict[int, Call]


def walk(expressions: list[Any]) -> Nodes:
    kinds, levels = Kinds(), []
    calls: dict[int, Call] = {}
    # From id() to the first of the places where an object stands. `levels` keeps temporary objects alive.
    first_places: dict[int, int] = {}
    level, owners, places, found = expressions, np.arange(len(expressions)), 0, 0
    while level:
        size = len(level)
        firsts = np.fromiter(
            map(first_places.setdefault, map(id, level), itertools.count(places)), np.intp, size
        )
        is_new = firsts == np.arange(places, places + size)
        objects, owners = np.fromiter(level, object, size)[is_new], owners[is_new]
        codes, counts = kinds.codes(objects.tolist()), np.zeros(len(objects), dtype=np.intp)
        inner = np.flatnonzero(codes >= FIRST_INNER)
        arguments = list(map(attrgetter("args"), objects[inner].tolist()))
        for index in np.flatnonzero(codes[inner] == CODES[CALL]).tolist():
            calls[found + int(inner[index])], arguments[index] = read_call(objects[inner[index]])
        counts[inner] = np.fromiter(map(len, arguments), np.intp, len(inner))
        for index in np.flatnonzero(counts[inner] > MAX_OPERANDS).tolist():
            if (code := codes[inner[index]]) != CODES[CALL]:
                arguments[index] = _parts(code, arguments[index])
                counts[inner[index]] = len(arguments[index])
        levels.append((objects, codes, owners, counts, firsts, is_new))
        level, owners = list(itertools.chain.from_iterable(arguments)), np.repeat(owners, counts)
        places, found = places + size, found + len(objects)
    objects, codes, owners, counts, firsts, is_new = map(np.concatenate, zip(*levels, strict=True))
    nodes = (np.cumsum(is_new) - 1)[firsts]
    return Nodes(objects, codes, owners, counts, nodes[len(expressions) :], nodes[: len(expressions)], calls)


def _parts(code: int, arguments: Any) -> list[Any]:
    """Fewer arguments that give the same sum, minimum or maximum."""
    length = MAX_OPERANDS
    while length * MAX_OPERANDS < len(arguments):
        length *= MAX_OPERANDS
    part = COMBINATIONS[KINDS[code]]
    return [part(arguments[start : start + length]) for start in range(0, len(arguments), length)]
