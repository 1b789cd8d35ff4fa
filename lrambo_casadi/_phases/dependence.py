"""Look beside a point at which the active rows and bounds have become dependent.

Multipliers prove nothing there. Where a bound touches a curved row, or x y <= 0 has its corner, they grow
and cancel until they balance any gradient. Where a flow is shut off, the rows lose a variable that would have
to jump before the flow could start again. Only a point nearby can tell whether the feasible set leads lower.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._globalization.stall import StallMonitor
from .._hessian.base import Compact
from .._iterate import Iterate
from .._model import Evaluation, NotFinite
from .._moves import perturbed, scattered_signs
from .._qp.solver import equalities_only
from .._types import Array, Mask
from .._vectors import largest, length
from .base import Event, State, Step, Steps, Tools

VANISHED = 1e-3  # size of a scaled row that has lost its gradient
DISTANCE = 0.1  # in sizes of the variables
UNEVEN = 0.3  # share of that by which each variable moves on its own
RELEASE, JUMP = 0.01, 3.0  # of a variable from its bound, in its size; and of another, in those releases
CANDIDATES = 2  # variables that are released, one at a time
NOTICEABLE = 1e-2  # share of a change of the rows that shows a dependence, and of a variable's part in it
REGULARISATION = (
    1e-8  # of the dual block; rows with a smaller singular value than its root count as dependent
)
PATIENCE = 3  # steps back to the rows without a clearly smaller violation


@dataclass(frozen=True)
class Dependence:
    """It takes one step to a point from which SQP is to go on, or ends as certified."""

    name = "dependence"
    growing: bool  # whether the multipliers grew in each of the last steps

    def run(self, state: State, tools: Tools) -> Steps:
        iterate, bounds = state.iterate, state.iterate.bounds
        y = iterate.multipliers
        if bounds.scales is not tools.model.scales:
            return state, Event.CERTIFIED
        vanished = (
            largest(y) > 1 / VANISHED and largest(y * (iterate.point.row_sizes() < VANISHED)) > 1 / VANISHED
        )
        try:
            beside = _downhill(iterate, tools) if self.growing or vanished else _off_the_bounds(state, tools)
        except NotFinite:
            beside = None
        if beside is None or not beside.differentiable():
            return state, Event.CERTIFIED
        state = State(Iterate.at(beside, bounds), equalities_only(bounds))
        tools.reset_models(state.iterate)
        yield Step.along(beside.x - iterate.point.x, 1.0, state, 0, 1, self.name)
        return state, Event.DONE


def _sizes(iterate: Iterate) -> Array:
    return np.minimum(iterate.bounds.sizes(iterate.point.x), iterate.bounds.x_upper - iterate.bounds.x_lower)


def _downhill(iterate: Iterate, tools: Tools) -> Evaluation:
    """A point beyond the feasible set, on the side where the objective is lower."""
    bounds, sizes, x = iterate.bounds, _sizes(iterate), iterate.point.x
    descent = -iterate.point.gradient(np.zeros(bounds.m)) * sizes
    descent *= np.where(descent > 0, x < bounds.x_upper, x > bounds.x_lower)
    x = bounds.clip_x(x + DISTANCE * sizes * descent / (largest(descent) or 1.0))
    return tools.model.evaluate(perturbed(x, bounds, UNEVEN * DISTANCE))


def _off_the_bounds(state: State, tools: Tools) -> Evaluation | None:
    """A feasible, lower point with a variable moved in whose bound takes part in a dependence."""
    assert state.residuals is not None
    iterate, bounds, n = state.iterate, state.iterate.bounds, state.iterate.bounds.n
    point, inward = iterate.point, -np.sign(state.residuals.bound_multipliers) * bounds.inequality[:n]
    free, rows = bounds.inequality[:n] & (inward == 0), ~bounds.inequality[n:] | (iterate.multipliers != 0)
    if not (np.count_nonzero(inward) and np.count_nonzero(rows)):
        return None
    w = _out_of_reach(point, free, rows, scattered_signs(bounds.m) * rows, tools)
    if not largest(w) > NOTICEABLE:
        return None
    pull = point.reverse(w)
    parts = np.abs(pull * inward)
    sizes = np.abs(state.residuals.bound_multipliers) * (parts > NOTICEABLE * max(largest(parts), NOTICEABLE))
    for chosen in np.argsort(-sizes, kind="stable")[: min(CANDIDATES, int(np.count_nonzero(sizes)))]:
        x, others = point.x.copy(), bounds.inequality[:n].copy()
        x[chosen], others[chosen] = x[chosen] + RELEASE * _sizes(iterate)[chosen] * inward[chosen], False
        beside = tools.model.evaluate(x)
        # Linear rows are dependent everywhere, which does no harm.
        if not (
            beside.differentiable() and largest((beside.reverse(w) - pull) * free) > NOTICEABLE * RELEASE
        ):
            continue
        restored = _restored(beside, others, iterate, tools)
        if restored is not None and restored.f < point.f - tools.termination.clear_fall(point):
            return restored
    return None


def _out_of_reach(point: Evaluation, free: Mask, rows: Mask, change: Array, tools: Tools) -> Array:
    """The part of this change of the rows that the free variables cannot make."""
    tools.check_limits()
    zero, factoring = np.zeros(len(free)), tools.kkt.factoring()
    if factoring is not None and factoring.holds_exact(free, rows):
        return change - factoring.apply(zero, zero, change, 0).Jd * rows
    tools.kkt.move_to(point, Compact.identity(1.0, len(free), 0))
    return change - tools.kkt.solve(free, rows, zero, zero, change, False, REGULARISATION).Jd * rows


def _restored(point: Evaluation, free: Mask, solution: Iterate, tools: Tools) -> Evaluation | None:
    """None unless a variable jumps: the multipliers show that no small move leads lower."""
    bounds, monitor = solution.bounds, StallMonitor(PATIENCE)
    method = tools.levenberg_marquardt(bounds, np.ones(bounds.m, dtype=bool), free)
    while largest(method.residual(point.c)) > tools.options.tol:
        if monitor.stalled or (move := method.step(point)) is None:
            return None
        point = move.point
        if largest((point.x - solution.point.x) / bounds.sizes(solution.point.x)) < JUMP * RELEASE:
            return None
        monitor.note(length(move.residual))
    return point
