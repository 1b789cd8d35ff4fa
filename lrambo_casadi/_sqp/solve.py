"""One solve on a model: from the user's start to a status and an unscaled point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._hessian.base import Compact
from .._limits import Clock, LimitReached
from .._model import Evaluation, Model
from .._options.declaration import Options
from .._status import Status
from .._subproblem.dual import Inconsistent
from .._subproblem.inner import InnerLoop
from .._subproblem.iterate import Bounds, Iterate
from .._subproblem.passes import MAX_PRICE
from .._types import Array
from .._vectors import is_finite, largest
from .outer import Finished, OuterLoop, Progress
from .parts import Parts
from .start import pushed_inside, repaired, scaled
from .termination import Judge, Verdict


@dataclass(frozen=True)
class Start:
    """Unscaled. The bounds and the multipliers hold the variables and then the rows."""

    x: Array
    multipliers: Array
    lower: Array
    upper: Array
    resume: bool  # keep the scales, the Hessian and the factor of the solve before
    number: int  # of the first iterate


@dataclass(frozen=True)
class Outcome:
    """Without a verdict, no point was found at which the model is finite."""

    status: Status
    verdict: Verdict | None
    interruption: BaseException | None = None


class Stop(Exception):
    """Raised by `report` to end the solve; its cause, if it has one, goes to the caller."""


def solve(
    model: Model,
    start: Start,
    parts: Parts,
    options: Options,
    clock: Clock,
    report: Callable[[Progress], None],
) -> Outcome:
    loop, verdict, interruption = None, None, None
    try:
        point, multipliers = _first_point(model, start, parts, options, clock)
        if options.scaling != "none" and not start.resume:
            point = scaled(model, point, start.lower, start.upper)
        n, bounds = model.n, Bounds(start.lower, start.upper, model.n, model.row_scale)
        y = multipliers * model.objective_scale / bounds.scale
        first = Iterate(point, y[n:], point.gradient(y[n:]), bounds)
        loop = OuterLoop(first, model, bounds, parts, options, clock, report)
        loop.run(y[:n], start.resume, start.number)
    except Finished as finish:
        status, verdict = finish.status, finish.verdict
    except LimitReached as limit:
        status = limit.status
    except Stop as stop:
        status, interruption = Status.USER_STOP, stop.__cause__
    except KeyboardInterrupt as interrupt:
        status, interruption = Status.USER_STOP, interrupt
    if verdict is None and loop is not None:
        verdict = loop.judge.examine(loop.judge.best)
    return Outcome(status, verdict, interruption)


def _first_point(
    model: Model, start: Start, parts: Parts, options: Options, clock: Clock
) -> tuple[Evaluation, Array]:
    """A cold start is moved off its bounds, where gradients often vanish or blow up, unless optimal."""
    lower, upper = start.lower[: model.n], start.upper[: model.n]
    x = np.minimum(np.maximum(start.x, lower), upper)
    if not is_finite(x):
        raise Finished(Status.INVALID_NUMBER)
    point = model.evaluate(x)
    if not point.finite:
        nearby = repaired(model, x, lower, upper)
        if nearby is None:
            raise Finished(Status.INVALID_NUMBER)
        return nearby, start.multipliers
    inside = pushed_inside(x, lower, upper)
    if np.count_nonzero(start.multipliers) or not np.count_nonzero(inside != x):
        return point, start.multipliers
    if (
        not start.resume
        and (proof := _proof_of_optimality(model, point, start, parts, options, clock)) is not None
    ):
        return point, proof
    moved = model.evaluate(inside)
    return moved if moved.finite else point, start.multipliers


def _proof_of_optimality(
    model: Model, point: Evaluation, start: Start, parts: Parts, options: Options, clock: Clock
) -> Array | None:
    """Multipliers under which the unscaled point is a solution, if least squares finds them."""
    bounds, none = Bounds(start.lower, start.upper, model.n, model.row_scale), np.zeros(model.m)
    if largest(bounds.excess(point.c)) > options.tol:
        return None
    iterate = Iterate(point, none, point.gradient(none), bounds)
    if model.m:
        parts.kkt.reset()
        parts.kkt.move_to(point, Compact.identity(1.0, model.n, 0))
        inner = InnerLoop(parts.kkt, bounds, options.violation_tol, clock.check)
        try:
            estimate = inner.estimate_multipliers(iterate, MAX_PRICE)
        except (Inconsistent, LimitReached):
            return None  # the main loop deals with both, and has a point to return
        iterate = Iterate(point, estimate.y[model.n :], estimate.gradient, bounds)
    verdict = Judge(iterate, bounds, 1.0, options.tol, options.violation_tol).solution(iterate)
    return (
        None if verdict is None else np.concatenate((verdict.bound_multipliers, verdict.iterate.multipliers))
    )
