"""The barrier's restoration: the same steps on the problem of the least violation."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from ..._globalization.stall import StallMonitor
from ..._iterate import Iterate
from ..._types import Array
from ..._vectors import largest
from ..base import State, Step
from .iteration import Iteration
from .problem import PULL, FeasibilityProblem

RESTORED = 0.9  # share of the violation that it may leave
STATIONARY = 1e-9  # error at which it has found the least violation, relative to the first multipliers
PATIENCE, CLEAR_CHANGE = 30, 1e-2  # steps without a smaller error or such a fall of the least violation


def restore(main: Iteration, working_set: Array) -> Generator[Step, None, State | None]:
    """Move `main` to a point that its filter admits. If there is none, return that of least violation."""
    start, tools, bounds = main.here, main.problem.tools, main.problem.bounds
    main.filter.leave(0.0)
    problem, mu, zero = (
        FeasibilityProblem(tools, bounds),
        max(main.mu, largest(start.residual)),
        np.zeros(bounds.m),
    )
    iteration = Iteration(problem, problem.begin(start, mu), zero, np.minimum(main.slacks.z, PULL), mu)
    monitor, least = StallMonitor(PATIENCE, change=CLEAR_CHANGE), start.violation
    tools.hessian.reset(1.0)
    while iteration.error > STATIONARY * PULL and not monitor.stalled:
        if iteration.is_centred:
            iteration.lower_mu()
            problem.set_weight(iteration.mu)
            iteration.move_to(
                problem.trial(iteration.here.u, iteration.here.point), iteration.y, iteration.slacks.z
            )
        iteration.factor()
        if (move := iteration.step()) is None:
            if iteration.here.violation <= tools.options.tol:
                break
            # Its own restoration needs no steps.
            iteration.filter.clear()
            iteration.move_to(problem.with_rows_met(iteration.here), zero, iteration.slacks.z)
            continue
        yield iteration.step_for(move, zero, working_set, "restoration")
        point = iteration.here.point
        trial = main.problem.measured(point, point.f, point.c, iteration.here.u[: len(start.u)].copy())
        less = trial.violation <= RESTORED * start.violation
        if less and main.filter.admits(trial.violation, main.objective(trial)):
            z = main.mu / trial.t
            main.move_to(trial, zero, z if largest(z) <= PULL else np.ones(len(z)))
            tools.reset_models(Iterate.at(point, bounds))
            return None
        least = min(least, trial.violation)
        monitor.note(iteration.error, least)
    return State(Iterate.at(iteration.here.point, bounds), working_set)
