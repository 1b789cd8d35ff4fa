"""Says so if a program ends and no solve has reached lrambo, in its own process or in a worker."""

from __future__ import annotations

import atexit
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._stand_in.arrivals import LISTENERS

NAME_BYTES = 16
NO_SOLVE = (
    "lrambo: no solve reached lrambo. If the program did solve something, it used another solver, or an "
    "Ipopt that lrambo cannot replace: one that a package loads itself, or one in a new interpreter."
)


class Witness:
    """A worker tells of its solves by making the file `sign`. Unpickled there, it listens there too."""

    def __init__(self, sign: Path, process: int) -> None:
        self._sign, self._process = sign, process
        self._seen = False
        LISTENERS.append(self._see)
        WITNESSES.append(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Witness, (self._sign, self._process)

    def _see(self) -> None:
        if not self._seen and os.getpid() != self._process:
            with suppress(OSError):  # another worker was first
                self._sign.touch(exist_ok=False)
        self._seen = True

    def excuse(self) -> None:
        """A program that has failed has its own last words."""
        self._seen = True

    def testify(self) -> None:
        if os.getpid() != self._process:
            return
        with suppress(OSError):
            self._sign.unlink()
            self._seen = True
        if not self._seen:
            print(NO_SOLVE, file=sys.__stderr__, flush=True)


WITNESSES: list[Witness] = []


def summon() -> Witness:
    # Not through tempfile, which would settle on a folder before the program could choose one.
    folder = os.path.abspath(os.environ.get("TMPDIR") or os.environ.get("TEMP") or "/tmp")
    witness = Witness(Path(folder, f"lrambo-{os.urandom(NAME_BYTES).hex()}"), os.getpid())
    # The first handler runs last, after the program's own handlers and threads.
    atexit.register(witness.testify)
    return witness
