"""A CasADi Function that runs on NumPy buffers, and what its runs cost and why they failed."""

from __future__ import annotations

import re
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import Any

import casadi as ca
import numpy as np

from .._native.upgrade import Candidate, Upgrades
from .._types import Array

SOURCE_PLACE = re.compile(r"^.*?\.[ch]pp:\d+: ?")
CALL_STACK = re.compile(r"Error in Function::|Traceback|\s|$")
LONGEST_FAILURE = 400  # characters


@dataclass
class Meter:
    """The calls of one kind, and their time."""

    calls: int = 0
    sweeps: int = 0
    wall: float = 0.0
    processor: float = 0.0

    def clear(self) -> None:
        self.calls, self.sweeps, self.wall, self.processor = 0, 0, 0.0, 0.0

    def add(self, sweeps: int, wall: float, processor: float) -> None:
        """Count a call that began at these times."""
        self.processor += time.process_time() - processor
        self.wall += time.perf_counter() - wall
        self.calls += 1
        self.sweeps += sweeps


def pass_on_interrupt(error: RuntimeError) -> None:
    """CasADi turns Ctrl-C into a RuntimeError that quotes it."""
    if "KeyboardInterrupt" in str(error):
        raise KeyboardInterrupt from error


class Failures:
    """What went wrong inside the model during one solve."""

    def __init__(self) -> None:
        self.text = ""  # of the latest assertion or exception
        self.interrupt: BaseException | None = None

    def note(self, error: RuntimeError) -> None:
        pass_on_interrupt(error)
        lines = (SOURCE_PLACE.sub("", line) for line in str(error).splitlines())
        self.text = " ".join(line for line in lines if not CALL_STACK.match(line))[-LONGEST_FAILURE:]

    @contextmanager
    def watching(self) -> Iterator[None]:
        """For a solve whose graph calls something other than CasADi's own arithmetic."""
        token = WATCHING.set(self)
        try:
            with self._catching_interrupts():
                yield
        finally:
            WATCHING.reset(token)
            self.interrupt = None

    @contextmanager
    def _catching_interrupts(self) -> Iterator[None]:
        """An integrator takes the exception of Ctrl-C for a failed step, so the handler keeps it too."""
        previous = signal.getsignal(signal.SIGINT)
        if not callable(previous) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def handle(number: int, frame: FrameType | None) -> None:
            try:
                previous(number, frame)
            except BaseException as interrupt:
                self.interrupt = interrupt
                raise

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            if signal.getsignal(signal.SIGINT) is handle:
                signal.signal(signal.SIGINT, previous)


# Those of the solve that runs on this thread. Python code in a model reports to them, past CasADi's noise.
WATCHING: ContextVar[Failures | None] = ContextVar("failures", default=None)


class Kernel:
    """A Function bound to fixed arrays. Its outputs lie end to end in `output`, which each run overwrites."""

    def __init__(
        self,
        function: ca.Function,
        inputs: Sequence[Array],
        meter: Meter | None,
        sweeps: int,
        failures: Failures,
        upgrades: Upgrades | None = None,
    ) -> None:
        self.inputs, self._meter, self._sweeps, self._failures = inputs, meter, sweeps, failures
        self.seeds = inputs[-1]
        self.function, self.seconds = function, 0.0  # of the latest run
        self.output = np.zeros(function.nnz_out())
        self._bind(function)
        self.is_native, self._upgrades, self._candidate = False, upgrades, Candidate(function)
        self._sample: tuple[list[Array], Array] | None = None
        self._runs_left = 0
        self._make: Callable[[], ca.Function | None] | None = None

    def _bind(self, function: ca.Function) -> None:
        self._buffer, self._evaluate = bind(function, self.inputs, self.output)
        self._status: Callable[[], int] = self._buffer.ret
        self._running = function
        self._twins: list[Kernel] = []

    def twins(self, count: int) -> list[Kernel]:
        """Kernels for other threads. Each has its own point and seeds; `count` records their runs."""
        while len(self._twins) < count:
            inputs = [self.inputs[0].copy(), *self.inputs[1:-1], self.seeds.copy()]
            self._twins.append(Kernel(self._running, inputs, None, 0, self._failures))
        return self._twins[:count]

    def count(self, runs: int) -> None:
        if self._meter:
            self._meter.calls += runs
            self._meter.sweeps += runs * self._sweeps

    def replace_after(self, runs: int, make: Callable[[], ca.Function | None]) -> None:
        """After so many runs, take the quicker Function that this makes. It must give the same bits."""
        self._runs_left, self._make = runs, make

    def run(self, x: Array) -> Array:
        """An evaluation that fails, by an assertion in the model for one, gives NaN."""
        failures = self._failures
        if self._sample is not None and self._candidate.settled:
            self._swap()
        if self._make is not None:
            self._count_down(self._make)
        self.inputs[0][:] = x
        meter, upgrades = self._meter, self._upgrades
        wall, processor = time.perf_counter(), time.process_time() if meter else 0.0
        try:
            self._evaluate()
            if self._status():
                self.output.fill(np.nan)
        except RuntimeError as error:
            failures.note(error)
            self.output.fill(np.nan)
        if failures.interrupt is not None:
            raise failures.interrupt
        if meter:
            meter.add(self._sweeps, wall, processor)
        self.seconds = time.perf_counter() - wall
        if upgrades is not None and upgrades.record(self._candidate, self.seconds):
            self._sample = [each.copy() for each in self.inputs], self.output.copy()
        return self.output

    def _count_down(self, make: Callable[[], ca.Function | None]) -> None:
        self._runs_left -= 1
        if self._runs_left < 0:
            self._make = None
            if (quicker := make()) is not None:
                self._bind(quicker)

    def _swap(self) -> None:
        """Take the compiled Function, if it repeats a run of the interpreter."""
        compiled, sample = self._candidate.compiled, self._sample
        self._sample = None
        if compiled is None or sample is None:
            return
        inputs, expected = sample
        output = np.full(len(expected), np.inf)
        _buffer, evaluate = bind(compiled, inputs, output)
        evaluate()
        if ((output.view(np.int64) == expected.view(np.int64)) | np.isnan(output) & np.isnan(expected)).all():
            self._bind(compiled)
            self.is_native, self._make = True, None


class ArrayKernel:
    """A kernel whose work is a Python function of x and of one row of seeds."""

    def __init__(self, function: Callable[[Array, Array], Array], seeds: int, meter: Meter | None) -> None:
        self._function, self._meter = function, meter
        self.seeds = np.zeros((1, seeds))

    def run(self, x: Array) -> Array:
        if self._meter is None:
            return self._function(x, self.seeds[0])
        wall, processor = time.perf_counter(), time.process_time()
        output = self._function(x, self.seeds[0])
        self._meter.add(1, wall, processor)
        return output


def bind(function: ca.Function, inputs: Sequence[Array], output: Array) -> tuple[Any, Callable[[], None]]:
    """The buffer of a Function that reads `inputs` and writes `output`, and the call that runs it."""
    buffer, evaluate = function.buffer()
    for i, array in enumerate(inputs):
        if array.size:
            buffer.set_arg(i, array.reshape(-1).data)
    start = 0
    for i in range(function.n_out()):
        size = function.nnz_out(i)
        if size:
            buffer.set_res(i, output[start : start + size].data)
        start += size
    return buffer, evaluate
