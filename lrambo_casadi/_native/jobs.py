"""The compilations of this process. They take the cores that a solve leaves free, and need no thread."""

from __future__ import annotations

import os
import threading
import time
import weakref
from contextlib import suppress
from pathlib import Path

import casadi as ca

from . import cache
from .compiler import Compilation, Compiler
from .source import ENTRY

PATIENCE_SECONDS = 120.0  # with a compiler that does not end
POLL_SECONDS = 0.01


class Job:
    """`result` is the compiled Function, or None if that failed. Dropping a job ends its compiler."""

    def __init__(self, compiler: Compiler, source: bytes) -> None:
        self._key = cache.digest(compiler.identity + source)
        self.result = _load(cache.look_up(self._key))
        self.ended, self.process = self.result is not None, os.getpid()
        if not self.ended:
            with _lock:
                compilation = Compilation(compiler, source)
                _running[compilation] = weakref.ref(self), self._key, time.monotonic() + PATIENCE_SECONDS
            weakref.finalize(self, _end, compilation)

    def wait(self) -> ca.Function | None:
        while not self.ended:
            time.sleep(POLL_SECONDS)
            collect()
        return self.result


_lock = threading.RLock()
_running: dict[Compilation, tuple[weakref.ref[Job], str, float]] = {}


def collect() -> None:
    """Hand each compilation that has ended to its job."""
    with _lock:
        for compilation, (_, _, deadline) in list(_running.items()):
            if compilation in _running and (
                compilation.succeeded() is not None or time.monotonic() > deadline
            ):
                _end(compilation)


def free_cores() -> int:
    """Those that neither the solve nor a compiler takes."""
    collect()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(0, cores - 1 - len(_running))


def has_free_core() -> bool:
    """A machine with one core shares it with one compiler."""
    return free_cores() > 0 or not _running


def _end(compilation: Compilation) -> None:
    with _lock:
        entry = _running.pop(compilation, None)
    if entry is None:
        return
    job, key = entry[0](), entry[1]
    try:
        with suppress(OSError):
            if compilation.succeeded():
                stored = cache.store(key, compilation.library.read_bytes())
                if job is not None:
                    job.result = _load(stored)
                    if job.result is None:
                        job.result = _load(compilation.library)
    finally:
        if job is not None:
            job.ended = True
        compilation.close()


def _load(path: Path | None) -> ca.Function | None:
    with suppress(RuntimeError):
        return None if path is None else ca.external(ENTRY, str(path))
    return None


def _forget_in_child() -> None:
    global _lock
    _lock = threading.RLock()
    for compilation in _running:
        compilation.disown()
    _running.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _lock.acquire(),
        after_in_parent=lambda: _lock.release(),
        after_in_child=_forget_in_child,
    )
