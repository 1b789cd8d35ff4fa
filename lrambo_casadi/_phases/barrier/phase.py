"""The barrier phase: the choice of mu, and when to restore feasibility or to cross over.

mu follows Mehrotra's rule for as long as that reduces the KKT error. Otherwise it is fixed until its problem
is solved, as in Nocedal, Waechter and Waltz (2009).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._globalization.stall import StallMonitor
from ..._iterate import Iterate
from ..._moves import pushed_inside
from ..._vectors import largest
from ..base import Event, State, Steps, Tools
from .crossover import SMALL_ERROR, Crossover
from .iteration import Iteration, Move
from .problem import BarrierProblem
from .restoration import restore
from .watchdog import Watchdog

FIRST_MU = 1.0
ADAPTIVE_PATIENCE = 20  # steps without a clearly smaller error, after which mu is fixed
FIXED_SHARE = 0.8  # of the mean product of slack and multiplier, at which it is
PATIENCE, CLEAR_CHANGE = 100, 1e-2  # steps without a smaller error or such a change of f, after which it ends
TOO_SHORT, SHORT_STEPS = 0.01, 5  # the length of so many steps in a row calls for restoration
INFEASIBLE = 1e-3  # residual from which it does


@dataclass(frozen=True)
class Barrier:
    """Unless `adaptive`, mu is always fixed, and only a failed line search leads to restoration."""

    name = "barrier"
    adaptive: bool = True
    rescales: bool = True  # whether it ends when the variables outgrow their scales

    def run(self, state: State, tools: Tools) -> Steps:
        if (iteration := _first_iteration(state.iterate, tools)) is None:
            return state, Event.STALLED
        rule, crossover = _MuRule(iteration, self.adaptive), Crossover(iteration)
        monitor, watchdog, short = StallMonitor(PATIENCE, change=CLEAR_CHANGE), Watchdog(iteration), 0
        while iteration.error < np.inf and not monitor.stalled:
            iteration.factor()
            if iteration.error <= SMALL_ERROR:
                if step := crossover.attempt():
                    yield step
                if crossover.is_over:
                    return crossover.state(), Event.DONE
            if move := rule.step():
                step = iteration.step_for(move, iteration.y, state.working_set, self.name)
                yield step
                if self.rescales and tools.scaler.outgrown(step.state.iterate):
                    return step.state, Event.SCALES_OUTGROWN
            violation = largest(iteration.here.residual)
            short = short + 1 if move and move.alpha < TOO_SHORT and violation > INFEASIBLE else 0
            if move is None and violation <= tools.options.tol:
                break
            if move is None or (self.adaptive and short >= SHORT_STEPS):
                short = 0
                if least := (yield from restore(iteration, state.working_set)):
                    return least, Event.STALLED_INFEASIBLE
                watchdog.trust()
            elif watchdog.goes_back():
                short = 0
            monitor.note(iteration.error, iteration.here.f)
        return crossover.state(), Event.STALLED


class _MuRule:
    def __init__(self, iteration: Iteration, adaptive: bool) -> None:
        self._iteration, self._monitor = iteration, StallMonitor(ADAPTIVE_PATIENCE)
        self._may_adapt = self._adapts = adaptive and len(iteration.slacks.t) > 0

    def fix(self) -> None:
        self._adapts = False
        self._iteration.set_mu(FIXED_SHARE * self._iteration.mean_product)

    def step(self) -> Move | None:
        iteration = self._iteration
        if not self._adapts and iteration.is_centred:
            self._adapts = self._may_adapt
            self._monitor.restart(iteration.error)
            iteration.lower_mu()
        if self._adapts:
            self._monitor.note(iteration.error)
            if not self._monitor.stalled and (move := iteration.adaptive_step()):
                return move
            self.fix()
        return iteration.step()


def _first_iteration(iterate: Iterate, tools: Tools) -> Iteration | None:
    bounds, x = iterate.bounds, iterate.point.x
    inside = pushed_inside(x, bounds)
    point = tools.model.evaluate(inside) if np.count_nonzero(inside != x) else iterate.point
    if not point.differentiable():
        return None
    tools.hessian.expect_many_steps()
    tools.reset_models(Iterate.at(point, bounds))
    problem = BarrierProblem(tools, bounds)
    here = problem.first(point)
    z = np.ones(len(here.t))
    # With y = 0, the first Hessian would know nothing of the rows' curvature.
    return Iteration(problem, here, problem.least_squares_multipliers(here, z), z, FIRST_MU)
