"""The table of `--compare`, printed however the program ends."""

from __future__ import annotations

import atexit
import os
import sys
from typing import TYPE_CHECKING

from .._stand_in.onlookers import ONLOOKERS, EndedSolve

if TYPE_CHECKING:
    from .._compare.shadow import Shadow


class _Scoreboard:
    def __init__(self) -> None:
        self._shadow: Shadow | None = None
        # A forked worker inherits this object, but could not add to its parent's table.
        self._process = os.getpid()

    def add(self, solve: EndedSolve) -> None:
        if os.getpid() != self._process:
            return
        # Imported here so that a program that solves nothing does not load CasADi.
        from .._compare.shadow import Shadow

        self._shadow = self._shadow or Shadow()
        self._shadow(solve)

    def show(self) -> None:
        if os.getpid() == self._process:
            text = (
                f"lrambo beside Ipopt\n{self._shadow}"
                if self._shadow
                else "lrambo: this process made no solve."
            )
            print(f"\n{text}", file=sys.__stdout__, flush=True)


def keep() -> None:
    scoreboard = _Scoreboard()
    ONLOOKERS.append(scoreboard.add)
    # The first handler runs last, after the program's own handlers and threads.
    atexit.register(scoreboard.show)
