"""Run jobs in another process, since nothing else can stop CasADi while it builds a Hessian.

The process is a fresh interpreter that never imports the user's script. So a script needs no guard, and a
notebook, a daemonic process and every platform are all served alike.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import IO, Any

import casadi as ca

from .._nlpsol.pickling import require_storable
from .._status import Status
from .attempt import Attempt, Job, attempt
from .worker import GREETING, Event

BUILD_TIME_LIMIT = "Build_Time_Exceeded"
CRASHED = "Crashed"
START = "import sys; sys.path[:] = sys.argv[1:]; from lrambo_casadi._compare.worker import serve; serve()"
LOADING_SECONDS = 300.0  # to start Python and read the model, which counts against no solver
GRACE_SECONDS = 2.0  # for a solver to notice its own time limit and return its point
WAKING_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait

Message = tuple[Event, Any] | None  # None once the process has ended


class Isolation:
    """Uses one process for job after job, and replaces it when it had to be stopped. Call `close`."""

    def __init__(self, time_limit: float) -> None:
        self._time_limit = time_limit
        self._worker: _Worker | None = None

    def run(self, job: Job) -> Attempt | None:
        """None if the job cannot be moved to another process."""
        if not sys.executable or getattr(sys, "frozen", False):  # There is no interpreter to start.
            return None
        try:
            for function in _functions({"nlp": job.nlp, **job.options}):
                require_storable(function)
            payload = pickle.dumps(job)
            self._worker = worker = self._worker or _Worker()
        except (pickle.PicklingError, RuntimeError, TypeError, AttributeError, OSError):
            return None
        worker.send(payload)
        result = self._follow(worker)
        if result is not None:
            result = replace(result, log=worker.take_log())
        if not worker.running:
            self.close()
        return result

    def close(self) -> None:
        if self._worker is not None:
            self._worker.close()
            self._worker = None

    def _follow(self, worker: _Worker) -> Attempt | None:
        limit = self._time_limit
        match worker.receive(LOADING_SECONDS):
            case (Event.LOADED, _):
                started = time.perf_counter()
            case _:
                return None
        match worker.receive(limit):
            case (Event.BUILT, build_time):
                started = time.perf_counter()
            case (_, result):
                return result
            case _:
                stopped = _stopped(worker, BUILD_TIME_LIMIT, f"The build was stopped after {limit:g} s.")
                return replace(stopped, build_time=time.perf_counter() - started)
        if message := worker.receive(limit + GRACE_SECONDS):
            return message[1]
        stopped = _stopped(worker, Status.WALL_TIME_LIMIT.value, f"It returned no point within {limit:g} s.")
        return replace(stopped, build_time=build_time, solve_time=time.perf_counter() - started)


def attempt_here(job: Job) -> Attempt:
    """Run a job in this process. CasADi would turn Ctrl-C into a failure of this one solver."""
    if threading.current_thread() is not threading.main_thread():
        return attempt(job)
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return attempt(job)
    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        return attempt(job)
    finally:
        signal.signal(signal.SIGINT, previous)
        if interrupted.is_set():
            raise KeyboardInterrupt


def _stopped(worker: _Worker, late_status: str, late_message: str) -> Attempt:
    if worker.timed_out:
        return Attempt(late_status, message=late_message)
    return Attempt(
        CRASHED, message=f"Its process ended with the code {worker.exit_code}. Memory may be short."
    )


def _functions(options: Mapping[str, Any]) -> Iterator[ca.Function]:
    for value in options.values():
        if isinstance(value, Mapping):
            yield from _functions(value)
        elif isinstance(value, ca.Function) and not value.is_null():
            yield value


class _Worker:
    def __init__(self) -> None:
        self.timed_out = False
        self._messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
        with ExitStack() as resources:
            self._log = resources.enter_context(tempfile.TemporaryFile(buffering=0))
            # In a session of its own it gets no Ctrl-C, and any compiler that it runs ends with it.
            self._process = subprocess.Popen(
                [sys.executable, "-c", START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                start_new_session=True,
            )
            resources.pop_all()
        assert self._process.stdin is not None and self._process.stdout is not None
        self._jobs, self._answers = self._process.stdin, self._process.stdout
        self._reader = threading.Thread(target=_read, args=(self._answers, self._messages), daemon=True)
        self._reader.start()

    @property
    def exit_code(self) -> int | None:
        return self._process.returncode

    @property
    def running(self) -> bool:
        return self.exit_code is None

    def send(self, payload: bytes) -> None:
        with suppress(OSError):  # If the process has ended, `receive` says so.
            pickle.dump(payload, self._jobs)
            self._jobs.flush()

    def receive(self, seconds: float) -> Message:
        """The next message. If none comes in time, the process is ended."""
        deadline = time.perf_counter() + seconds
        while True:
            try:
                message = self._messages.get(timeout=min(seconds, WAKING_SECONDS))
            except queue.Empty:
                if time.perf_counter() < deadline:
                    continue
                self.timed_out, message = True, None
            if message is None:
                self._kill()
            return message

    def take_log(self) -> str:
        """What the process has printed since the last call."""
        self._log.seek(0)
        text = self._log.read().decode(errors="replace")
        self._log.seek(0)
        self._log.truncate()
        return text

    def close(self) -> None:
        self._kill()
        self._reader.join()
        for stream in (self._jobs, self._answers, self._log):
            with suppress(OSError):
                stream.close()

    def _kill(self) -> None:
        if self.running and sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()


def _read(answers: IO[bytes], messages: queue.SimpleQueue[Message]) -> None:
    try:
        with suppress(EOFError, pickle.UnpicklingError):
            if GREETING in iter(answers.readline, b""):
                while True:
                    messages.put(pickle.load(answers))
    finally:
        messages.put(None)
