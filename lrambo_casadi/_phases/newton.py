"""Newton's method, where the equalities fix x or there is no objective. Neither B nor the multipliers count.

A step is taken if it reduces the residual, or the next Newton step under the same Jacobian. That second test
is Deuflhard's, and does not depend on the units of the rows. Where J has no inverse, or its step fails, a
Levenberg-Marquardt step stands in.
A square system is solved when that next step is small beside each variable.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._globalization.levenberg_marquardt import GAIN, LevenbergMarquardt, Move
from .._globalization.stall import StallMonitor
from .._hessian.base import Compact
from .._iterate import Iterate
from .._model import NotFinite
from .._moves import scattered_signs
from .._types import Array
from .._vectors import EPSILON, VALUE_ROUNDING, is_finite, largest, length
from .base import Event, State, Step, Steps, Tools

CUT = 0.5
SHORTEST = 1e-2
LONGEST = 1e3  # of a step that is cut, in sizes of the variables
PATIENCE = 8  # steps without a clearly smaller residual
MAX_REFINEMENTS = 8  # steps from feasible points; at a singular solution, corrections stay large

Inverse = Callable[[Array], Array]


@dataclass(frozen=True)
class Newton:
    """It returns the point with the least violation, and has stalled if that is the one it was given."""

    name = "newton"

    def run(self, state: State, tools: Tools) -> Steps:
        best = reached = state
        bounds, monitor, refinements = state.iterate.bounds, StallMonitor(PATIENCE), MAX_REFINEMENTS
        method = tools.levenberg_marquardt(bounds, ~bounds.inequality[bounds.n :])
        monitor.note(length(method.residual(state.iterate.point.c)))
        with suppress(NotFinite):
            while not monitor.stalled:
                point, feasible = reached.iterate.point, tools.termination.feasible(reached.iterate)
                inverse = _inverse(reached.iterate, method, tools) if bounds.is_square else None
                if feasible and (inverse is None or _is_solved(reached.iterate, inverse, tools)):
                    break
                move = inverse and _newton_step(reached.iterate, inverse, method)
                if not (move := move if feasible else move or method.step(point)):
                    break
                iterate = Iterate.at(move.point, bounds)
                reached, refinements = State(iterate, state.working_set), refinements - feasible
                step = Step.along(move.d, move.alpha, reached, *method.take_counts(), self.name)
                feasible = tools.termination.feasible(iterate)
                done = feasible and (
                    inverse is None or not refinements or _is_solved(iterate, inverse, tools)
                )
                step.provisional = not done
                yield step
                if feasible or iterate.primal < best.iterate.primal:
                    best = reached
                if done or not iterate.violates_equalities():
                    break
                if tools.scaler.outgrown(iterate):
                    return reached, Event.SCALES_OUTGROWN
                monitor.note(length(move.residual))
        return best, Event.STALLED if best is state else Event.DONE


def _inverse(iterate: Iterate, method: LevenbergMarquardt, tools: Tools) -> Inverse | None:
    tools.check_limits()
    method.systems += 1
    bounds, kkt, n = iterate.bounds, tools.kkt, iterate.bounds.n
    free, rows, zero = bounds.inequality[:n], ~bounds.inequality[n:], np.zeros(n)
    kkt.move_to(iterate.point, Compact.identity(1.0, n, 0))
    if (factoring := kkt.factoring()) is not None:
        return factoring.inverse(free, rows)
    return lambda target: kkt.solve(free, rows, zero, zero, target * rows, True).d


def _newton_step(iterate: Iterate, inverse: Inverse, method: LevenbergMarquardt) -> Move | None:
    """The full step is always tried: a variable that enters linearly may have any way to go."""
    point = iterate.point
    residual, sizes = method.residual(point.c), iterate.bounds.sizes(point.x)
    d, alpha = inverse(-residual), 1.0
    while alpha >= SHORTEST and is_finite(d) and (move := method.move(point, residual, d, alpha)):
        left, needed = move.residual, 1 - GAIN * alpha
        if move.point.finite and is_finite(left):
            nearer = length(left) <= needed * length(residual)
            nearer = nearer or length(inverse(-left) / sizes) <= needed * length(d / sizes)
            if nearer and move.point.differentiable():
                return move
        alpha = min(CUT * alpha, LONGEST / largest(d / sizes))
    return None


def _is_solved(iterate: Iterate, inverse: Inverse, tools: Tools) -> bool:
    """Whether the next correction is small beside each variable, or due to the rows' rounding."""
    point, bounds = iterate.point, iterate.bounds
    correction = np.abs(bounds.clip_x(point.x - inverse(iterate.violations)) - point.x)
    allowed = tools.termination.step_tol * np.abs(point.x) + EPSILON**2
    if np.count_nonzero(correction > allowed):
        rounding = VALUE_ROUNDING * iterate.row_terms() * scattered_signs(bounds.m)
        allowed += np.abs(inverse(rounding))
    return not np.count_nonzero(correction > allowed)
