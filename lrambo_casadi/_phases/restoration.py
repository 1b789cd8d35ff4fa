"""Levenberg-Marquardt steps on the violation alone, for when the main iteration cannot reduce it.

Each step solves min mu |d|^2 / 2 + |violation of the linearised rows|^2 / 2 inside the bounds. Unlike the
main step it turns away from the directions in which J is nearly singular. Where the violation stays, so
does the curvature of the rows. A diagonal takes it up, or one curved variable would hold back all others.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._hessian.base import Compact
from .._iterate import Iterate
from .._model import Evaluation, NotFinite
from .._types import Array
from .._vectors import largest, length
from .base import Event, State, Step, Steps, Tools

FIRST_STEP = 0.1  # times 1 + |x|: the scale that sets the first mu
LEAST_RATIO = 1e-4  # of the actual to the predicted decrease, for a step to be taken
FASTEST_FALL = 1 / 5  # of mu
FIRST_RISE = 4.0
MAX_REJECTIONS = 12
SLOW = 0.8  # share of the squared violation left by a step, from which the rows' curvature counts
SHORT = 1e-3  # share of the step below which a variable's move says little about its curvature
# Restoration ends when this many steps together take less than this share off the squared violation.
WINDOW = 10
LEAST_GAIN = 1e-4


@dataclass(frozen=True)
class Restoration:
    name = "restoration"
    goal: float  # violation

    def run(self, state: State, tools: Tools) -> Steps:
        tools.kkt.reset()
        reached = state
        try:
            for step in _steps(state, tools):
                reached = step.state
                yield step
                if reached.iterate.primal <= self.goal or not tools.termination.infeasible(reached.iterate):
                    return reached, Event.DONE
        except NotFinite:
            return state, Event.STALLED
        tools.termination.measure_noise(reached.iterate)
        return reached, Event.STALLED_INFEASIBLE


def _steps(state: State, tools: Tools) -> Iterator[Step]:
    """Yield ever less infeasible points, and end at a stationary point of the violation."""
    model, kkt, diagonal = tools.model, tools.kkt, tools.parts.takes_diagonal
    point, bounds, working_set = state.iterate.point, state.iterate.bounds, state.working_set
    n = bounds.n
    no_gradient, no_multipliers = np.zeros(n), np.zeros(bounds.m)
    violations = bounds.violations(point.c)
    squares = [violations.dot(violations)]
    mu, rejections = length(point.reverse(violations)) / (FIRST_STEP * (1 + length(point.x))), 0
    curvature = np.zeros(n)
    while rejections < MAX_REJECTIONS and 0 < mu < np.inf:
        b = mu + curvature
        kkt.move_to(point, replace(Compact.identity(float(b.min()), n, 0), b=b))
        qp = tools.qp.solve_least_squares(Iterate(point, no_multipliers, no_gradient, bounds), working_set)
        change, working_set = qp.direction.change, qp.working_set
        left = bounds.violations(point.c + change[n:])
        predicted, ratio = squares[-1] - left.dot(left), -1.0
        if predicted > 0 and largest(change[:n]):
            trial = model.evaluate(bounds.clip_x(point.x + change[:n]))
            violations = bounds.violations(trial.c)
            ratio = (squares[-1] - violations.dot(violations)) / predicted if trial.finite else -1.0
        if not (ratio > LEAST_RATIO and trial.differentiable()):
            rejections += 1
            mu *= FIRST_RISE**rejections
            continue
        slow = diagonal and violations.dot(violations) > SLOW * squares[-1]
        curvature = _curvature(point, trial, violations) if slow else no_gradient
        point, rejections = trial, 0
        mu *= max(FASTEST_FALL, 1 - (2 * min(ratio, 1.0) - 1) ** 3)  # Nielsen's rule
        squares.append(violations.dot(violations))
        reached = State(Iterate.at(point, bounds), working_set)
        yield Step.along(change[:n], 1.0, reached, qp.passes, 1, Restoration.name)
        if len(squares) > WINDOW and squares[-1] > (1 - LEAST_GAIN) * squares[-1 - WINDOW]:
            return


def _curvature(point: Evaluation, trial: Evaluation, violations: Array) -> Array:
    """A diagonal that curves along the step as the violated rows do, if that is upwards."""
    s, w = trial.x - point.x, trial.reverse(violations) - point.reverse(violations)
    diagonal = np.maximum(w * s, 0.0) / (s * s + (SHORT * largest(s)) ** 2)
    measured = s.dot(w)
    return diagonal * min(1.0, measured / diagonal.dot(s * s)) if 0 < measured < np.inf else 0 * s
