"""Loads a library of AMPL's imported functions, and checks that a call suits its function.

Pyomo has a loader too, but its table of services is mostly null, and does not outlive the loading.
"""

from __future__ import annotations

import atexit
import ctypes
import difflib
import logging
import os
import weakref
from typing import Any

from pyomo.common.fileutils import find_library

from ..._private_names import library_of, name_in_library
from .exports import RANDOM_VALUED, Entry, Exports
from .private_copy import PrivateCopy

ENTRY_POINTS = ("funcadd_ASL", "funcadd")
# The bits of a function's kind.
TAKES_STRINGS, STRING_VALUED, HAS_OUTPUT_ARGUMENTS, TUPLE_VALUED = 1, 2, 16, 32
UNUSABLE = STRING_VALUED | RANDOM_VALUED | HAS_OUTPUT_ARGUMENTS | TUPLE_VALUED
MAX_LISTED = 10

# By path: the tables of the libraries that could not be copied, which are never unloaded.
_SHARED: dict[str, Exports] = {}

logger = logging.getLogger("pyomo.solvers.lrambo")


class Library:
    """A fresh instance, as a new process would have. It is unloaded when nothing refers to this object."""

    def __init__(self, given: Any, user: str) -> None:
        if given is None:
            raise ValueError(f"lrambo: the external function '{user}' names no library. Give it one.")
        path = find_library(given) or os.fspath(given)
        what = f"lrambo: the library '{path}' of the external function '{user}'"
        try:
            # The original stays loaded, and with it the libraries that it needs, wherever it finds them.
            library = ctypes.PyDLL(path)
        except OSError as error:
            raise ValueError(f"{what} cannot be loaded: {error}") from None
        entry_point = next((name for name in ENTRY_POINTS if hasattr(library, name)), None)
        if entry_point is None:
            raise ValueError(
                f"{what} has no {ENTRY_POINTS[0]}, so it is no library of AMPL's imported functions."
            )
        try:
            copy = PrivateCopy(path)
        except OSError as error:
            if path not in _SHARED:
                logger.warning("%s keeps its data between solves, as no copy of it loads: %s", what, error)
                atexit.register(_SHARED.setdefault(path, Exports()).run_farewells)
            self.exports = _SHARED[path]
        else:
            library, self.exports = copy.library, Exports()
            weakref.finalize(self, _close, self.exports, copy)
        register = getattr(library, entry_point)
        register.restype = None
        register(ctypes.c_void_p(self.exports.address))


def _close(exports: Exports, copy: PrivateCopy) -> None:
    exports.run_farewells()
    copy.unload()


def find_entry(library: Library, component: Any, is_text: tuple[bool, ...]) -> Entry:
    """`is_text` says which arguments of the call are strings."""
    name, exports = name_in_library(component), library.exports
    what = (
        f"lrambo: the external function '{component.name}' is '{name}' of the library "
        f"'{library_of(component)}'"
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
