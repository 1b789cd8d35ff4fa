"""The table of services that AMPL's interface hands to a library: `AmplExports` in ASL's funcadd.h."""

from __future__ import annotations

import ctypes
import functools
import os
import sys
from ctypes import CFUNCTYPE, c_char_p, c_int, c_long, c_size_t, c_ulong, c_void_p
from typing import Any, NamedTuple

# The members, in order. All but ASLdate are pointers.
MEMBERS = """
    StdErr Addfunc ASLdate FprintF PrintF SprintF VfprintF VsprintF Strtod Crypto asl AtExit AtReset Tempmem
    Add_table_handler Private Qsortv StdIn StdOut Clearerr Fclose Fdopen Feof Ferror Fflush Fgetc Fgets Fileno
    Fopen Fputc Fputs Fread Freopen Fscanf Fseek Ftell Fwrite Pclose Perror Popen Puts Rewind Scanf Setbuf
    Setvbuf Sscanf Tempnam Tmpfile Tmpnam Ungetc AI Getenv Breakfunc Breakarg SnprintF VsnprintF Addrand
    Addrandinit
""".split()  # noqa: SIM905
# Those that the C library does not supply under the same name in lower case.
NOT_FROM_C = {"ASLdate", "Crypto", "asl", "Private", "AI", "Breakfunc", "Breakarg"}
STREAMS = {"StdIn": (0, b"r"), "StdOut": (1, b"w"), "StdErr": (2, b"w")}
# Libraries tell from this date which members exist. It is the one that Pyomo gives.
ASL_DATE = 20160307
RANDOM_VALUED = 4
RANDOM_SEED = 1


class Table(ctypes.Structure):
    _fields_ = tuple((name, c_long if name == "ASLdate" else c_void_p) for name in MEMBERS)


class Entry(NamedTuple):
    """A function as its library registers it. An `arity` below 0 means at least -(arity + 1)."""

    address: int
    kind: int
    arity: int
    information: int


class Exports:
    """A library may keep the table's address, so this object must last as long as it is loaded.

    `scratch` holds what `Tempmem` has handed out, under the handle of the evaluation that must drop it.
    """

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self.scratch: dict[int, list[Any]] = {}
        self._farewells: list[tuple[int, int]] = []
        pointer = c_void_p
        farewell = CFUNCTYPE(None, pointer, pointer, pointer)(self._add_farewell)
        self._services = {
            "Addfunc": CFUNCTYPE(None, c_char_p, pointer, c_int, c_int, pointer, pointer)(self._add),
            "Addrand": CFUNCTYPE(None, c_char_p, pointer, pointer, c_int, c_int, pointer)(self._add_random),
            "Addrandinit": CFUNCTYPE(None, pointer, CFUNCTYPE(None, pointer, c_ulong), pointer)(_seed),
            "Add_table_handler": CFUNCTYPE(None)(lambda: None),
            "AtExit": farewell,
            "AtReset": farewell,
            "Tempmem": CFUNCTYPE(pointer, pointer, c_size_t)(self._allocate),
            "Qsortv": CFUNCTYPE(
                None, pointer, c_size_t, c_size_t, CFUNCTYPE(c_int, pointer, pointer, pointer), pointer
            )(_sort),
        }
        addresses = {name: ctypes.cast(service, pointer).value for name, service in self._services.items()}
        self._table = Table(ASLdate=ASL_DATE, **(_from_c_library() | addresses))
        self.address = ctypes.addressof(self._table)

    def _add(
        self, name: bytes, function: int, kind: int, arity: int, information: int | None, _: int
    ) -> None:
        self.entries[name.decode(errors="replace")] = Entry(function, kind, arity, information or 0)

    def _add_random(
        self, name: bytes, function: int, _: int, kind: int, arity: int, information: int
    ) -> None:
        self._add(name, function, kind | RANDOM_VALUED, arity, information, 0)

    def _allocate(self, handle: int, size: int) -> int:
        # An array of the widest type is aligned for any other.
        block = (ctypes.c_longdouble * (size // ctypes.sizeof(ctypes.c_longdouble) + 1))()
        self.scratch.setdefault(handle, []).append(block)
        return ctypes.addressof(block)

    def _add_farewell(self, _: int, function: int, data: int) -> None:
        if (function, data) not in self._farewells:
            self._farewells.append((function, data))

    def run_farewells(self) -> None:
        """Call what the library has passed to `AtExit` and `AtReset`, the latest first."""
        while self._farewells:
            function, data = self._farewells.pop()
            ctypes.PYFUNCTYPE(None, c_void_p)(function)(data)


def _seed(_: int, set_seed: Any, data: int) -> None:
    set_seed(data, RANDOM_SEED)


def _sort(start: int, count: int, size: int, compare: Any, data: int) -> None:
    """qsort with a third argument for the comparison, on whose form the C libraries disagree."""
    places = [start + index * size for index in range(count)]
    places.sort(key=functools.cmp_to_key(lambda first, second: compare(first, second, data)))
    ctypes.memmove(start, b"".join(ctypes.string_at(place, size) for place in places), count * size)


@functools.cache
def _from_c_library() -> dict[str, int | None]:
    library = ctypes.CDLL("msvcrt" if sys.platform == "win32" else None)

    def find(name: str) -> Any:
        return getattr(library, name, None) or getattr(library, f"_{name}", None)

    functions = {
        name: find(name.lower()) for name in MEMBERS if name not in NOT_FROM_C and name not in STREAMS
    }
    found = {name: ctypes.cast(function, c_void_p).value for name, function in functions.items()}
    # The C library's own streams have a different name on each platform.
    open_stream, set_buffer = CFUNCTYPE(c_void_p, c_int, c_char_p), CFUNCTYPE(None, c_void_p, c_void_p)
    for name, (descriptor, mode) in STREAMS.items():
        stream = ctypes.cast(functions["Fdopen"], open_stream)(descriptor, mode)
        found[name] = stream or ctypes.cast(functions["Fopen"], CFUNCTYPE(c_void_p, c_char_p, c_char_p))(
            os.fsencode(os.devnull), mode
        )
        ctypes.cast(functions["Setbuf"], set_buffer)(found[name], None)
    return found
