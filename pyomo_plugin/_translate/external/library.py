"""Loads a library of AMPL's imported functions, and checks that a call suits its function.

Pyomo has a loader too, but its table of services is mostly null, and does not outlive the loading.
"""

from __future__ import annotations

import ctypes
import difflib
import os
from typing import Any

from pyomo.common.fileutils import find_library

from .exports import RANDOM_VALUED, Entry, Exports

ENTRY_POINTS = ("funcadd_ASL", "funcadd")
# The bits of a function's kind.
TAKES_STRINGS, STRING_VALUED, HAS_OUTPUT_ARGUMENTS, TUPLE_VALUED = 1, 2, 16, 32
UNUSABLE = STRING_VALUED | RANDOM_VALUED | HAS_OUTPUT_ARGUMENTS | TUPLE_VALUED
MAX_LISTED = 10

# By path. Nothing is ever unloaded.
_LOADED: dict[str, Exports] = {}


def load_library(component: Any) -> Exports:
    """The library registers anew each time, since it may have stored Pyomo's short-lived table meanwhile."""
    if component._library is None:
        raise ValueError(f"lrambo: the external function '{component.name}' names no library. Give it one.")
    path = find_library(component._library) or os.fspath(component._library)
    what = f"lrambo: the library '{path}' of the external function '{component.name}'"
    try:
        library = ctypes.PyDLL(path)
    except OSError as error:
        raise ValueError(f"{what} cannot be loaded: {error}") from None
    register = next((getattr(library, name) for name in ENTRY_POINTS if hasattr(library, name)), None)
    if register is None:
        raise ValueError(
            f"{what} has no {ENTRY_POINTS[0]}, so it is no library of AMPL's imported functions."
        )
    exports = _LOADED.get(path) or _LOADED.setdefault(path, Exports())
    register.restype = None
    register(ctypes.c_void_p(exports.address))
    return exports


def find_entry(exports: Exports, component: Any, is_text: tuple[bool, ...]) -> Entry:
    """`is_text` says which arguments of the call are strings."""
    name = component._function
    what = (
        f"lrambo: the external function '{component.name}' is '{name}' of the library '{component._library}'"
    )
    entry = exports.entries.get(name)
    if entry is None:
        nearest = difflib.get_close_matches(str(name), exports.entries, MAX_LISTED, cutoff=0)
        raise ValueError(
            f"{what}, which has no such function. The nearest are: {', '.join(nearest) or 'none'}."
        )
    if entry.kind & UNUSABLE:
        raise ValueError(f"{what}, which is random, or returns something other than one number.")
    if any(is_text) and not entry.kind & TAKES_STRINGS:
        raise ValueError(f"{what}, which takes no strings.")
    count, is_open = len(is_text), entry.arity < 0
    least = -(entry.arity + 1) if is_open else entry.arity
    if count < least or (count > least and not is_open):
        raise ValueError(f"{what}, which takes {least}{' or more' * is_open} arguments and is given {count}.")
    return entry
