"""The working-set SQP method: Algorithm 5 of the thesis. The driver tests each iterate that it yields."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._globalization.stall import StallMonitor
from .._hessian.matrix import SHORT_STEP
from .._iterate import Iterate
from .._model import NotFinite
from .._qp.passes import QPStatus
from .base import Event, State, Step, Steps, Tools
from .sqp_step import Subproblems

VIOLATION_PATIENCE = 8  # short or elastic steps without less violation
BLOCKED = 3  # elastic steps in a row
ERROR_PATIENCE = 40  # steps without a smaller KKT error or another objective value
SPEED_PATIENCE = 150  # steps without a smaller KKT error
OBJECTIVE_CHANGE = 1e-10


@dataclass(frozen=True)
class SQP:
    name = "sqp"
    goal: float = 0.0  # it is done once the equalities are violated by less, but still violated
    blocks_only_above: float = (
        math.inf
    )  # KKT error above which it gives up a working set that does not settle
    ends_if_blocked: bool = False
    ends_if_flattened: bool = True
    ends_if_slow: bool = False
    exact: bool = False  # whether iterative KKT solves run to full accuracy
    must_move: bool = False  # whether its first point lies inside bounds that are active
    first_step: float = 1.0  # share of the step limit that a quasi-Newton model starts with

    def run(self, state: State, tools: Tools) -> Steps:
        subproblems = Subproblems(
            tools, state.iterate.bounds, self.blocks_only_above, self.exact, self.first_step
        )
        monitors, may_stay = _Monitors(self, tools), not self.must_move
        while True:
            iterate = state.iterate
            try:
                hessian = tools.hessian.at(iterate.point, iterate.multipliers)
                tools.move_to(iterate, hessian)  # (35), and the mixed matrices
                qp = subproblems.solve(state)  # (28), and the working set
                if qp.status is QPStatus.UNSETTLED:
                    return state, Event.WORKING_SET_UNSETTLED
                step = (may_stay and subproblems.new_multipliers(iterate, qp)) or subproblems.search(
                    state, hessian, qp
                )  # ShaZ, and Algorithm 4
            except NotFinite:
                step = None
            if not step:
                return state, monitors.stall(iterate)
            state, may_stay = step.state, True
            yield step
            if event := monitors.event(step):
                return state, event


class _Monitors:
    """The reasons to end the phase after a step."""

    def __init__(self, phase: SQP, tools: Tools) -> None:
        self._phase, self._tools, self._elastic = phase, tools, 0
        self._speed = StallMonitor(SPEED_PATIENCE)
        self._violation, self._error = (
            StallMonitor(VIOLATION_PATIENCE),
            StallMonitor(ERROR_PATIENCE, change=OBJECTIVE_CHANGE),
        )

    def stall(self, iterate: Iterate) -> Event:
        return Event.STALLED_INFEASIBLE if self._tools.termination.infeasible(iterate) else Event.STALLED

    def event(self, step: Step) -> Event | None:
        phase, tools, iterate, elastic = self._phase, self._tools, step.state.iterate, step.label == "elastic"
        self._elastic = self._elastic + 1 if elastic else 0
        self._speed.note(iterate.kkt_error)
        self._error.note(iterate.kkt_error, iterate.point.f)
        if elastic or step.alpha < SHORT_STEP:
            self._violation.note(iterate.primal)
        elif step.alpha >= 1:
            self._violation.restart(iterate.primal)
        if phase.ends_if_blocked and self._elastic >= BLOCKED:
            return Event.BLOCKED
        if self._error.stalled or (self._violation.stalled and tools.termination.infeasible(iterate)):
            return self.stall(iterate)
        if phase.ends_if_slow and self._speed.stalled and step.state.concavity < math.inf:
            return Event.SLOW  # even with second derivatives
        if tools.scaler.outgrown(iterate):
            return Event.SCALES_OUTGROWN
        if phase.ends_if_flattened and tools.scaler.flattened(iterate, tools.termination.nearly_solved):
            return Event.SCALES_FLATTENED
        return Event.DONE if iterate.primal < phase.goal and iterate.violates_equalities() else None
