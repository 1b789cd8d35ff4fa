"""Reduce the violation alone, for when SQP cannot. This also finds the least infeasible point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._globalization.stall import StallMonitor
from .._iterate import Iterate
from .._model import NotFinite
from .._vectors import length
from .base import Event, State, Step, Steps, Tools

PATIENCE = 10  # steps that must together leave less than a share of the violation
STATIONARY, SLOW = 0.9999, 0.95  # that share: if this is the last word, and if another method can follow


@dataclass(frozen=True)
class Restoration:
    name = "restoration"
    goal: float  # violation
    patient: bool = True

    def run(self, state: State, tools: Tools) -> Steps:
        tools.kkt.reset()
        reached, bounds = state, state.iterate.bounds
        method = tools.levenberg_marquardt(bounds, np.ones(bounds.m, dtype=bool))
        method.learns_curvature = True
        monitor = StallMonitor(PATIENCE, STATIONARY if self.patient else SLOW)
        try:
            while not monitor.stalled and (move := method.step(reached.iterate.point)):
                reached = State(Iterate.at(move.point, bounds), state.working_set)
                yield Step.along(move.d, 1.0, reached, *method.take_counts(), self.name)
                if reached.iterate.primal <= self.goal or not tools.termination.infeasible(reached.iterate):
                    return reached, Event.DONE
                monitor.note(length(move.residual))
        except NotFinite:
            return state, Event.STALLED
        return reached, Event.STALLED_INFEASIBLE
