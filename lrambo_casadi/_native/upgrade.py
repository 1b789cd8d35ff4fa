"""When to compile a Function: once the interpreter has spent on it what the attempt would cost.

This alone goes by the clock, which it may since the compiled Function gives the same bits.
"""

from __future__ import annotations

import os
from functools import cached_property

import casadi as ca

from . import jobs, source
from .compiler import Compiler, find_compiler

# Seconds of this process, and a share of the compiler's on its own core.
FIRST_LOOK = 0.002
PER_LINE, PER_NUMBER = 2e-6, 2e-6
# A lone solve may end before the compiler does, so it must first have spent that many times the cost.
LONE_CAUTION = 16
STARTING_LINES = 1000  # that a compiler could take in the time that it needs to start and to link


class Candidate:
    """A Function that may be compiled. Once it is `settled`, `compiled` is the result or None."""

    def __init__(self, function: ca.Function) -> None:
        self.function, self.spent, self.settled = function, 0.0, False
        self.compiled: ca.Function | None = None

    @cached_property
    def _lines(self) -> int | None:
        return source.count_lines(self.function)

    @cached_property
    def _numbers(self) -> int | None:
        return source.count_numbers(self.function)

    def priority(self, caution: float) -> float:
        """Its run time over the compiler's. Zero until that run time exceeds the cost of its source."""
        lines = self._lines
        cost = caution * PER_LINE * (STARTING_LINES + (lines or 0))
        if lines is not None and self.spent < cost:
            return 0.0
        if lines is None or self._numbers is None:
            self.settled = True
            return 0.0
        is_due = self.spent >= cost + PER_NUMBER * self._numbers
        return self.spent / (STARTING_LINES + lines) if is_due else 0.0


class Upgrades:
    """Compiles the Functions of one model in turn, the costliest first."""

    def __init__(self) -> None:
        self.solves = 0  # that have begun
        self._waiting: list[Candidate] = []
        self._unseen = 0.0  # seconds of runs since the last look at the queue
        self._running: tuple[Candidate, jobs.Job] | None = None

    @cached_property
    def _compiler(self) -> Compiler | None:
        return find_compiler()

    def record(self, candidate: Candidate, seconds: float) -> bool:
        """Call it after every run. True for the run that puts the candidate in the queue."""
        joins = candidate.spent <= FIRST_LOOK < candidate.spent + seconds
        candidate.spent += seconds
        if joins:
            self._waiting.append(candidate)
        self._unseen += seconds
        if self._waiting and (joins or self._unseen > FIRST_LOOK):  # a look takes as long as a small run
            self._unseen = 0.0
            try:
                self._advance()
            except (OSError, RuntimeError, ValueError):  # no process or file left, or a garbled `CC`
                self._give_up()
        return joins

    def _advance(self) -> None:
        if self._running is not None:
            candidate, job = self._running
            jobs.collect()
            if job.ended:
                candidate.settled, candidate.compiled = True, job.result
            elif job.process == os.getpid():  # A forked child starts its own.
                return
            self._running = None
        if self._compiler is None:
            return self._give_up()
        self._waiting = [each for each in self._waiting if not each.settled]
        caution = LONE_CAUTION if self.solves <= 1 else 1
        costliest = max(self._waiting, key=lambda each: each.priority(caution), default=None)
        if costliest is not None and costliest.priority(caution) and jobs.has_free_core():
            self._running = costliest, jobs.Job(self._compiler, source.generate(costliest.function))

    def _give_up(self) -> None:
        for candidate in self._waiting:
            candidate.settled = True
        self._waiting, self._running = [], None
