"""Finds the distinct nodes beneath Pyomo expressions, a level at a time.

Many nodes of a level go through each step together, in loops that run inside Python's built-ins and NumPy.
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
# So many nodes stay in the processor's cache from one step to the next.
BATCH = 8192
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
    # `batches` keeps temporary objects alive, so that none hands on its id().
    kinds, register, batches = Kinds(), _Register(), []
    calls: dict[int, Call] = {}
    level, level_owners, places, found = expressions, np.arange(len(expressions)), 0, 0
    while level:
        below: list[Any] = []
        owners_below = []
        for start in range(0, len(level), BATCH):
            batch = level[start : start + BATCH]
            firsts = register.first_places(batch, places)
            is_new = firsts == np.arange(places, places + len(batch))
            objects = np.fromiter(batch, object, len(batch))[is_new]
            codes, owners = kinds.codes(objects.tolist()), level_owners[start : start + BATCH][is_new]
            arguments, counts, new_calls = _arguments(objects, codes)
            calls.update((found + index, call) for index, call in new_calls.items())
            batches.append((objects, codes, owners, counts, firsts, is_new))
            below += itertools.chain.from_iterable(arguments)
            owners_below.append(owners.repeat(counts))
            places, found = places + len(batch), found + len(objects)
        level, level_owners = below, np.concatenate(owners_below)
    objects, codes, owners, counts, firsts, is_new = map(np.concatenate, zip(*batches, strict=True))
    nodes = (np.cumsum(is_new) - 1)[firsts]
    return Nodes(objects, codes, owners, counts, nodes[len(expressions) :], nodes[: len(expressions)], calls)


def _arguments(objects: Objects, codes: Indices) -> tuple[list[Any], Indices, dict[int, Call]]:
    """Those of each inner node, how many each object has, and the external calls by their indices."""
    inner, counts = (codes >= FIRST_INNER).nonzero()[0], np.zeros(len(objects), dtype=np.intp)
    arguments, calls = list(map(attrgetter("args"), objects[inner].tolist())), {}
    is_call, lengths = codes[inner] == CODES[CALL], np.fromiter(map(len, arguments), np.intp, len(inner))
    for place in (is_call | (lengths > MAX_OPERANDS)).nonzero()[0].tolist():
        index = int(inner[place])
        if is_call[place]:
            calls[index], arguments[place] = read_call(objects[index])
        else:
            arguments[place] = _parts(codes[index], arguments[place])
        lengths[place] = len(arguments[place])
    counts[inner] = lengths
    return arguments, counts, calls


def _parts(code: int, arguments: Any) -> list[Any]:
    """Fewer arguments that give the same sum, minimum or maximum."""
    length = MAX_OPERANDS
    while length * MAX_OPERANDS < len(arguments):
        length *= MAX_OPERANDS
    part = COMBINATIONS[KINDS[code]]
    return [part(arguments[start : start + length]) for start in range(0, len(arguments), length)]
