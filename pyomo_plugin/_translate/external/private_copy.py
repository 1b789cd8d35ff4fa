"""A copy of a shared library that the loader takes for a new one, so that its static data start afresh.

Unloading the library itself would not do: Pyomo holds it too, once it has evaluated one of its functions.
"""

from __future__ import annotations

import ctypes
import os
import shutil
import struct
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

# A folder with more entries is the system's, where no library keeps data beside itself.
MAX_NEIGHBOURS = 256
# From the ELF specification, for 64 bits and little-endian numbers.
ELF_MAGIC = b"\x7fELF\x02\x01"
SECTION_TABLE, SECTION = struct.Struct("<40xQ10xHH"), struct.Struct("<4xI16xQQ")
DYNAMIC_SYMBOLS, SYMBOL_SIZE, SYMBOL_INFO = 11, 24, 4
BINDING_BITS, WEAK, UNIQUE = 0xF0, 0x20, 0xA0


class PrivateCopy:
    """Raises OSError if the copy cannot be made or loaded."""

    def __init__(self, path: str) -> None:
        original = Path(path).absolute()
        image = _without_unique_symbols(bytearray(original.read_bytes()))
        self._folder, self._process = tempfile.mkdtemp(prefix="lrambo-"), os.getpid()
        try:
            copy = Path(self._folder, original.name)
            copy.write_bytes(image)
            _link_neighbours(original, copy)
            self.library = ctypes.PyDLL(str(copy))
        except BaseException:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise

    def unload(self) -> None:
        system = ctypes.PyDLL("kernel32" if sys.platform == "win32" else None)
        release = system.FreeLibrary if sys.platform == "win32" else system.dlclose
        release(ctypes.c_void_p(self.library._handle))
        # A forked worker shares the folder with its parent.
        if os.getpid() == self._process:
            shutil.rmtree(self._folder, ignore_errors=True)


def _link_neighbours(original: Path, copy: Path) -> None:
    """A library may look for its data beside its own file."""
    with suppress(OSError):
        names = os.listdir(original.parent)
        for name in names if len(names) <= MAX_NEIGHBOURS else ():
            if name != original.name:
                copy.with_name(name).symlink_to(original.with_name(name))


def _without_unique_symbols(image: bytearray) -> bytearray:
    """GCC marks the statics of inline functions and templates so that all copies in a process share them."""
    if image.startswith(ELF_MAGIC):
        start, size, count = SECTION_TABLE.unpack_from(image)
        for index in range(count):
            kind, offset, length = SECTION.unpack_from(image, start + index * size)
            if kind == DYNAMIC_SYMBOLS:
                infos = np.frombuffer(image, np.uint8, length, offset)[SYMBOL_INFO::SYMBOL_SIZE]
                infos[infos & BINDING_BITS == UNIQUE] ^= UNIQUE ^ WEAK
    return image
