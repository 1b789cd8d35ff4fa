"""The instructions of an SX Function, as arrays."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..._types import Array, Indices
from .network import Unsuited

FIELDS = 4  # 32-bit numbers in a serialised instruction: its kind, its target and its two sources
CHECKED_INSTRUCTIONS = 16


@dataclass(frozen=True)
class Tape:
    """Instruction i is of `kind[i]`, and reads the results of instructions `first[i]` and `second[i]`.

    A unary one repeats its source. An input or an output is entry `entry[i]` of argument `argument[i]`.
    """

    kind: Indices
    first: Indices
    second: Indices
    argument: Indices
    entry: Indices
    constant: Array


def read_tape(function: ca.Function) -> Tape:
    """For a Function without calls."""
    table = instruction_table(function)
    kind, target, first, second = np.ascontiguousarray(table.T, dtype=np.intp)
    count, is_output = len(kind), kind == ca.OP_OUTPUT
    # A register holds the result of the last instruction that wrote it.
    writers = np.flatnonzero(~is_output)
    writes = np.sort(target[writers] * count + writers)
    places = np.arange(count)
    sources = [
        writes[np.searchsorted(writes, registers * count + places) - 1] % count
        for registers in (first, np.where(is_output, first, second))
    ]
    constant = table[:, 2:].copy().view(float).ravel()
    return Tape(kind, sources[0], sources[1], np.where(is_output, target, first), second, constant)


def instructions(function: ca.Function) -> list[Sequence[int]]:
    """The rows of the table. They are asked for one by one if they are few, or the table cannot be read."""
    count = function.n_instructions()
    if count > CHECKED_INSTRUCTIONS:
        with suppress(Unsuited):
            return instruction_table(function).tolist()
    return [struct.unpack("=4i", _row(function, place)) for place in range(count)]


def instruction_table(function: ca.Function) -> NDArray[np.int32]:
    """Asking for each instruction takes three times as long as reading them from the serialised Function.

    Its format is not promised, so the table is found by its last row and checked in other places.
    """
    count = function.n_instructions()
    text = function.serialize()  # a letter from "a" on for each half of a byte, the lower half first
    last = "".join(
        chr(ord("a") + half) for byte in _row(function, count - 1) for half in divmod(byte, 16)[::-1]
    )
    end = text.rfind(last) + len(last)
    if end < count * len(last):
        raise Unsuited
    halves = np.frombuffer(text[end - count * len(last) : end].encode(), np.uint8) - np.uint8(ord("a"))
    table = (halves[::2] | halves[1::2] << 4).view(np.int32).reshape(count, FIELDS)
    for place in np.linspace(0, count - 1, CHECKED_INSTRUCTIONS, dtype=int).tolist():
        if table[place].tobytes() != _row(function, place):
            raise Unsuited
    return table


def _row(function: ca.Function, place: int) -> bytes:
    kind, targets, sources = (
        function.instruction_id(place),
        function.instruction_output(place),
        function.instruction_input(place),
    )
    if kind == ca.OP_CONST:
        return struct.pack("=iid", kind, targets[0], function.instruction_constant(place))
    return struct.pack(
        "=4i", kind, targets[0], sources[0], (targets if kind == ca.OP_OUTPUT else sources)[-1]
    )
