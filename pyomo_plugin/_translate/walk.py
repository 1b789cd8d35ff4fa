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
# A shorter run of the register costs less to merge than to search.
SHORTEST_RUN = 2048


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


class _Register:
    """The first place at which each object has stood.

    A dict of a million objects misses the processor's cache at every turn. These are sorted runs of id(),
    each at least twice as long as the next, so that they stay few and an entry is merged few times.
    """

    def __init__(self) -> None:
        self._runs: list[tuple[NDArray[np.uintp], Indices]] = []

    def first_places(self, objects: list[Any], start: int) -> Indices:
        """Enter objects that stand at the places from `start` on."""
        given = np.fromiter(map(id, objects), np.uintp, len(objects))
        ids, places, inverse = np.unique(given, return_index=True, return_inverse=True)
        places += start
        for known, earlier in self._runs:
            nearest = known[:-1].searchsorted(ids)
            places = np.where(known[nearest] == ids, earlier[nearest], places)
        firsts, is_new = places[inverse], places >= start
        ids, places = ids[is_new], places[is_new]
        while self._runs and len(self._runs[-1][0]) < max(SHORTEST_RUN, 2 * len(ids)):
            known, earlier = self._runs.pop()
            order = (ids := np.concatenate((known, ids))).argsort(kind="stable")
            ids, places = ids[order], np.concatenate((earlier, places))[order]
        if ids.size:
            self._runs.append((ids, places))
        return firsts


def walk(expressions: list[Any]) -> Nodes:
    # `levels` keeps temporary objects alive, so that none hands on its id().
    kinds, register, levels = Kinds(), _Register(), []
    calls: dict[int, Call] = {}
    level, owners, places, found = expressions, np.arange(len(expressions)), 0, 0
    while level:
        size = len(level)
        firsts = register.first_places(level, places)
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
