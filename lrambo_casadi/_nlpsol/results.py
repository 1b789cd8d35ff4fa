"""Which solve is "the last one" of a solver that several threads use."""

from __future__ import annotations

import threading

from .._engine.records import Result
from .._runtime.attempt import Attempt


class LatestResults:
    """A thread sees its own last call, or if it has made none, the last that ended in any thread."""

    def __init__(self) -> None:
        self._of_any: Result | Attempt | None = None
        self._of_thread = threading.local()

    def get(self) -> Result | Attempt | None:
        """None unless that call has reached a point."""
        return getattr(self._of_thread, "result", self._of_any)

    def begin(self) -> None:
        self._of_thread.result = None

    def end(self, result: Result | Attempt | None, for_all_threads: bool) -> None:
        self._of_any = self._of_thread.result = result
        if for_all_threads:
            self._of_thread = threading.local()
