"""The other process: it reads pickled jobs from standard input, and answers on standard output."""

from __future__ import annotations

import ctypes
import os
import pickle
import queue
import sys
import threading
from contextlib import suppress
from enum import Enum, auto
from typing import IO, Any

from .attempt import attempt

# Whatever Python printed at start-up comes before this line.
GREETING = b"lrambo worker\n"


class Event(Enum):
    """Each message is one of these and a value."""

    LOADED = auto()
    UNREADABLE = auto()
    BUILT = auto()  # with the seconds that it took
    FINISHED = auto()  # with the Attempt


def serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    answers.write(b"\n" + GREETING)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    source = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    threading.Thread(target=_listen, args=(source, jobs), daemon=True).start()

    def send(event: Event, value: Any = None) -> None:
        _flush_log()
        pickle.dump((event, value), answers)
        answers.flush()

    while True:
        try:
            job = pickle.loads(jobs.get())
        except Exception:
            send(Event.UNREADABLE)
            continue
        send(Event.LOADED)
        send(Event.FINISHED, attempt(job, lambda seconds: send(Event.BUILT, seconds)))


def _listen(source: IO[bytes], jobs: queue.SimpleQueue[bytes]) -> None:
    """The input ends when the parent does, however that comes about, and then this process must end too."""
    try:
        while True:
            jobs.put(pickle.load(source))
    finally:
        os._exit(0)


def _flush_log() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    with suppress(OSError, TypeError, AttributeError):  # Some plugins print through C's own buffer.
        ctypes.CDLL(None).fflush(None)
