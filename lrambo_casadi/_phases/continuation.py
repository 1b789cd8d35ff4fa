"""Pseudo-transient continuation: follow D x' = -c(x) to its rest, by implicit Euler steps that grow.

Each row is paired with a variable that it depends on strongly, and D holds those entries of J. The residual
may rise on the way, so the path passes the local minima at which descent methods end.
"""

from __future__ import annotations

from dataclasses import dataclass

from .._globalization.stall import StallMonitor
from .._hessian.base import Compact
from .._iterate import Iterate
from .._vectors import length
from .base import Event, State, Step, Steps, Tools

FIRST_TIME_STEP, SHORTEST_TIME_STEP = 1.0, 1e-6
GROWTH, CUT = 3.0, 0.25
TARGET_ERROR, MOST_ERROR = 1.0, 3.0  # of the linear model over a step, relative to the residual
# Steps without a clearly smaller residual. A front may have to pass every variable.
LEAST_PATIENCE, PATIENCE_PER_VARIABLE, MOST_PATIENCE = 30, 4, 400


@dataclass(frozen=True)
class Continuation:
    name = "continuation"

    def run(self, state: State, tools: Tools) -> Steps:
        bounds, factoring, n = state.iterate.bounds, tools.kkt.factoring(), state.iterate.bounds.n
        assert factoring is not None
        free, rows, identity = bounds.inequality[:n], ~bounds.inequality[n:], Compact.identity(1.0, n, 0)
        method = tools.levenberg_marquardt(bounds, rows)
        monitor = StallMonitor(min(LEAST_PATIENCE + PATIENCE_PER_VARIABLE * int(rows.sum()), MOST_PATIENCE))
        tools.kkt.move_to(state.iterate.point, identity)
        paired, time_step = factoring.pairing(free, rows), FIRST_TIME_STEP
        while paired is not None and time_step > SHORTEST_TIME_STEP and not monitor.stalled:
            point = state.iterate.point
            residual = method.residual(point.c)
            if length(residual) <= tools.options.tol:
                return state, Event.DONE
            tools.kkt.move_to(point, identity)
            inverse = factoring.inverse(free, rows, 1 + paired / time_step)
            if not (move := inverse and method.move(point, residual, inverse(-residual), 1.0)):
                break
            error = length(move.residual - residual - point.forward(move.d) * rows) / length(residual)
            if not (error <= MOST_ERROR and move.point.differentiable()):
                time_step *= CUT
                continue
            time_step *= min(GROWTH, TARGET_ERROR / error) if error else GROWTH
            state = State(Iterate.at(move.point, bounds), state.working_set)
            step = Step.along(move.d, 1.0, state, 1, method.take_counts()[1], self.name)
            step.provisional = True
            yield step
            monitor.note(length(move.residual))
        return state, Event.STALLED
