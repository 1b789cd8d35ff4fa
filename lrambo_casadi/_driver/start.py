"""From the user's start to the first iterate."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._hessian.base import Compact
from .._iterate import Bounds, Iterate
from .._limits import Clock, LimitReached, TooLarge
from .._model import Evaluation, Model, NotFinite
from .._moves import is_usable, pushed_inside, repaired
from .._options.declaration import Options
from .._phases.parts import Parts
from .._qp.passes import MAX_PENALTY
from .._qp.solver import QPSolver
from .._scaling.scaler import Scaler
from .._termination.optimality import Termination
from .._types import Array
from .._vectors import all_finite, is_finite, largest


@dataclass(frozen=True)
class Start:
    """The point and the multipliers, of the variables and then the rows, are unscaled."""

    x: Array
    multipliers: Array
    bounds: Bounds  # under the present scales of the model
    warm: bool  # it comes from the solution of a similar problem
    sized: bool  # keep the scales of the variables from the solve before
    resume: bool  # keep all its scales, its Hessian and its factor
    number: int  # of the first iterate


def first_iterate(
    model: Model, start: Start, parts: Parts, scaler: Scaler, options: Options, clock: Clock
) -> tuple[Iterate, Array] | None:
    """A cold start is moved off its bounds, where gradients often vanish or blow up, unless optimal.

    Also returns the multipliers of the bounds. None if the model is not finite at the start or near it.
    """
    bounds, n = start.bounds, model.n
    x = bounds.clip_x(start.x * bounds.scales.variables)
    if not all_finite(x):
        return None
    point: Evaluation | None = model.evaluate(x)
    if point is None or not is_usable(point):
        point = repaired(model, x, bounds)
    if point is None:
        return None
    if not start.sized:
        with suppress(LimitReached):  # the main loop notices, and has a point to return
            point, bounds = scaler.variables(point, bounds)
    multipliers = start.multipliers
    if not np.count_nonzero(multipliers):
        inside = pushed_inside(point.x, bounds)
        if np.count_nonzero(inside != point.x):
            estimate = (
                None
                if start.resume
                else _multipliers_at_solution(model, point, bounds, parts, scaler, options, clock)
            )
            if estimate is not None:
                multipliers = estimate
            elif is_usable(moved := model.evaluate(inside)):
                point = moved
    if not start.resume:
        point, bounds = scaler.functions(point, bounds)
    y = multipliers * bounds.scales.objective / bounds.scale
    first = Iterate.at(point, bounds, y[n:])
    if not is_finite(first.gradient):
        first, y = Iterate.at(point, bounds), 0 * y
    if not is_finite(first.gradient):
        return None
    return first, y[:n]


def _multipliers_at_solution(
    model: Model,
    point: Evaluation,
    bounds: Bounds,
    parts: Parts,
    scaler: Scaler,
    options: Options,
    clock: Clock,
) -> Array | None:
    """Unscaled multipliers that solve the scaled problem at the point, if least squares finds them."""
    iterate, scales = Iterate.at(point, bounds), bounds.scales
    termination = Termination(model, options, scaler.objective_size, iterate)
    if largest(termination.violations(iterate)) > options.tol:
        return None
    point, bounds = scaler.functions(point, bounds)
    try:
        iterate = Iterate.at(point, bounds)
        if bounds.m and not termination.nearly_solved(iterate):
            parts.kkt.reset()
            parts.kkt.move_to(point, Compact.identity(1.0, bounds.n, 0))
            qp = QPSolver(parts.kkt, bounds, options.tol, clock.check)
            iterate = Iterate.at(point, bounds, qp.estimate_multipliers(iterate, MAX_PENALTY))
        if not termination.nearly_solved(iterate):
            return None
        y = np.concatenate((iterate.bound_multipliers(), iterate.multipliers))
        return y * bounds.scale / bounds.scales.objective
    except (LimitReached, NotFinite, TooLarge):
        return None  # the main loop deals with these, and has a point to return
    finally:
        model.rescale(point, scales)
