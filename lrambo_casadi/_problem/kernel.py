"""A CasADi Function that runs on NumPy buffers, and what its runs cost and why they failed."""

from __future__ import annotations

import re
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

import casadi as ca
import numpy as np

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


class Failures:
    """What went wrong inside the model during one solve."""

    def __init__(self) -> None:
        self.text = ""  # of the latest assertion or exception
        self.interrupt: BaseException | None = None

    def note(self, error: RuntimeError) -> None:
        # CasADi turns Ctrl-C inside a Callback into a RuntimeError that quotes it.
        if "KeyboardInterrupt" in str(error):
            raise KeyboardInterrupt from error
        lines = (SOURCE_PLACE.sub("", line) for line in str(error).splitlines())
        self.text = " ".join(line for line in lines if not CALL_STACK.match(line))[-LONGEST_FAILURE:]

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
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
            self.interrupt = None
            if signal.getsignal(signal.SIGINT) is handle:
                signal.signal(signal.SIGINT, previous)


class Kernel:
    """A Function bound to fixed arrays. Its outputs lie end to end in `output`, which each run overwrites."""

    def __init__(
        self, function: ca.Function, inputs: Sequence[Array], meter: Meter, sweeps: int, failures: Failures
    ) -> None:
        self.inputs, self._meter, self._sweeps, self._failures = inputs, meter, sweeps, failures
        self.function = function
        self._buffer, self._evaluate = function.buffer()
        sizes = [function.nnz_out(i) for i in range(function.n_out())]
        self.output = np.zeros(sum(sizes))
        for i, array in enumerate(inputs):
            if array.size:
                self._buffer.set_arg(i, array.reshape(-1).data)
        start = 0
        for i, size in enumerate(sizes):
            if size:
                self._buffer.set_res(i, self.output[start : start + size].data)
            start += size

    def run(self, x: Array) -> Array:
        """An evaluation that fails, by an assertion in the model for one, gives NaN."""
        meter, failures = self._meter, self._failures
        self.inputs[0][:] = x
        wall, processor = time.perf_counter(), time.process_time()
        try:
            self._evaluate()
            if self._buffer.ret():
                self.output.fill(np.nan)
        except RuntimeError as error:
            failures.note(error)
            self.output.fill(np.nan)
        if failures.interrupt is not None:
            raise failures.interrupt
        meter.wall += time.perf_counter() - wall
        meter.processor += time.process_time() - processor
        meter.calls += 1
        meter.sweeps += self._sweeps
        return self.output
