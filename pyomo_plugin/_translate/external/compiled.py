"""Calls a function of a compiled library through AMPL's interface for imported functions."""

from __future__ import annotations

import ctypes
import os
from typing import NamedTuple

import numpy as np

from lrambo_casadi._types import Array, Indices

from .exports import Entry
from .library import Library
from .routine import Answer, Call, packed_places

# `arglist` in ASL's funcadd.h. As a NumPy record, so that thousands are filled in at once.
POINTERS = (
    "at",
    "ra",
    "sa",
    "derivs",
    "hes",
    "dig",
    "funcinfo",
    "AE",
    "f",
    "tva",
    "Errmsg",
    "TMI",
    "Private",
)
ARGUMENT_LIST = np.dtype(
    [(name, np.intc) for name in ("n", "nr")]
    + [(name, np.uintp) for name in POINTERS]
    + [(name, np.intc) for name in ("nin", "nout", "nsin", "nsout")],
    align=True,
)
# Unlike CFUNCTYPE it keeps the interpreter's lock, and few libraries are thread-safe.
SIGNATURE = ctypes.PYFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
# A message that begins with one of these says that only the derivatives of that order are missing.
DECLINES = {"'": 1, '"': 2}


class _Results(NamedTuple):
    """`by_order` holds the values and the derivatives that were asked for, in the library's layout."""

    by_order: list[Array]
    messages: dict[int, str]


class CompiledRoutine:
    """The calls are to one function, and have their strings at the same positions."""

    has_gradients = True

    def __init__(self, library: Library, entry: Entry, calls: list[Call], free: list[int]) -> None:
        # The library is unloaded with its last reference.
        self._library, self._exports = library, library.exports
        self._entry, self._function = entry, SIGNATURE(entry.address)
        is_text = np.array(text_positions(calls[0]), dtype=bool)
        # Numbers are counted from 0 upwards, and strings from -1 downwards.
        self._kinds = np.where(is_text, -np.cumsum(is_text), np.cumsum(~is_text) - 1).astype(np.intc)
        reals, texts = np.flatnonzero(~is_text).tolist(), np.flatnonzero(is_text).tolist()
        self._reals = np.array([[call.arguments[i] for i in reals] for call in calls], dtype=float)
        words = [[call.arguments[i] for i in texts] for call in calls]
        distinct = {word for row in words for word in row}
        self._buffers = {word: ctypes.create_string_buffer(os.fsencode(word)) for word in distinct}
        self._texts = np.array(
            [[ctypes.addressof(self._buffers[word]) for word in row] for row in words], dtype=np.uintp
        )
        self._free = self._kinds[free].tolist()
        self._places = ([0], self._free, packed_places(self._free))
        self._unused = np.ones(len(reals), dtype=np.byte)
        self._unused[self._free] = 0
        self._latest: tuple[bytes, _Results] | None = None

    def __call__(self, members: Indices, points: Array, order: int) -> Answer:
        results = self._with_derivatives(members, points) if order else self._run(members, points, 0)
        numbers, messages = results.by_order[order][:, self._places[order]], results.messages
        if order == 1 and messages:
            # The complaint may be about the second derivatives alone.
            rows = list(messages)
            again = self._run(members[rows], points[rows], 1)
            numbers[rows] = again.by_order[1][:, self._free]
            messages = {rows[index]: text for index, text in again.messages.items()}
        answer = Answer(numbers, np.zeros(len(members), dtype=bool), {})
        for row, text in messages.items():
            missing = DECLINES.get(text[:1])
            if missing is None:
                numbers[row], answer.errors[row] = np.nan, text
            elif missing <= order:
                numbers[row], answer.declined[row] = np.nan, True
        return answer

    def _with_derivatives(self, members: Indices, points: Array) -> _Results:
        """Ask for both orders together. Ipopt does, so some libraries write both without looking."""
        key = members.tobytes() + points.tobytes()
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._run(members, points, 2)
        return self._latest[1]

    def _run(self, members: Indices, points: Array, order: int) -> _Results:
        count, width = len(members), self._reals.shape[1]
        reals, texts = self._reals[members], self._texts[members]
        reals[:, self._free] = points
        by_order = [np.zeros((count, size)) for size in (1, width, width * (width + 1) // 2)[: order + 1]]
        lists = np.zeros(count, ARGUMENT_LIST)
        handle = lists.ctypes.data
        lists["n"], lists["nr"], lists["at"] = len(self._kinds), width, self._kinds.ctypes.data
        lists["ra"], lists["sa"] = _row_addresses(reals), _row_addresses(texts)
        for name, array in zip(("derivs", "hes"), by_order[1:], strict=False):
            lists[name] = _row_addresses(array)
        lists["dig"] = self._unused.ctypes.data if order and self._unused.any() else 0
        lists["funcinfo"], lists["AE"], lists["TMI"] = self._entry.information, self._exports.address, handle

        function, message_of, values, messages = self._function, lists["Errmsg"].item, [], {}
        try:
            for row, address in enumerate(_row_addresses(lists).tolist()):
                values.append(function(address))
                # The next call may overwrite the text.
                if message := message_of(row):
                    messages[row] = ctypes.string_at(message).decode(errors="replace").strip()
        finally:
            self._exports.scratch.pop(handle, None)
        by_order[0][:, 0] = values
        return _Results(by_order, messages)


def text_positions(call: Call) -> tuple[bool, ...]:
    return tuple(isinstance(argument, (str, bytes)) for argument in call.arguments)


def _row_addresses(array: np.ndarray) -> np.ndarray:
    return array.ctypes.data + array.strides[0] * np.arange(len(array), dtype=np.uintp)
