"""One solve on a model: from the user's start to a status and a point."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._hessian.base import Compact
from .._limits import Clock, LimitReached, TooLarge
from .._model import Evaluation, Model, NotFinite
from .._options.declaration import Options
from .._status import Status
from .._subproblem.dual import Inconsistent
from .._subproblem.inner import InnerLoop
from .._subproblem.iterate import Bounds, Iterate
from .._subproblem.passes import MAX_PRICE
from .._types import Array
from .._vectors import all_finite, is_finite, largest
from .course import Course, Finished, Progress
from .outer import OuterLoop
from .parts import Parts
from .run import Run
from .scaling import Scaler
from .start import is_usable, pushed_inside, repaired
from .termination import Judge, Verdict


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
    scaler: Scaler,
    options: Options,
    clock: Clock,
    report: Callable[[Progress], None],
) -> Outcome:
    course, verdict = None, None
    interruption: BaseException | None = None
    try:
        first, bound_multipliers = _first_iterate(model, start, parts, scaler, options, clock)
        judge = Judge(model, options, scaler.objective_size, first)
        course = Course(first, start.number, judge, options, report)
        run = Run(model, parts, scaler, course, options, clock.check)
        OuterLoop(run, first, start.warm).run(bound_multipliers, start.resume)
    except Finished as finish:
        status, verdict = finish.status, finish.verdict
    except LimitReached as limit:
        status = limit.status
    except NotFinite:
        status = Status.INVALID_NUMBER
    except Stop as stop:
        status, interruption = Status.USER_STOP, stop.__cause__
    except KeyboardInterrupt as interrupt:
        status, interruption = Status.USER_STOP, interrupt
    except (TooLarge, MemoryError) as refusal:
        status, interruption = Status.OUT_OF_MEMORY, refusal
    except (ArithmeticError, np.linalg.LinAlgError):
        # Numbers that no formula survives, which Python's own floats and LAPACK report by raising.
        status = Status.STALLED if course else Status.INVALID_NUMBER
    if verdict is None and course is not None:
        verdict = course.judge.examine(course.best)
    return Outcome(status, verdict, interruption)


def _first_iterate(
    model: Model, start: Start, parts: Parts, scaler: Scaler, options: Options, clock: Clock
) -> tuple[Iterate, Array]:
    """A cold start is moved off its bounds, where gradients often vanish or blow up, unless optimal."""
    bounds, n = start.bounds, model.n
    x = bounds.clip_x(start.x * bounds.scales.variables)
    if not all_finite(x):
        raise Finished(Status.INVALID_NUMBER)
    point: Evaluation | None = model.evaluate(x)
    if point is None or not is_usable(point):
        point = repaired(model, x, bounds.x_lower, bounds.x_upper)
    if point is None:
        raise Finished(Status.INVALID_NUMBER)
    if not start.sized:
        with suppress(LimitReached):  # the main loop notices, and has a point to return
            point, bounds = scaler.variables(point, bounds)
    multipliers = start.multipliers
    if not np.count_nonzero(multipliers):
        inside = pushed_inside(point.x, bounds.x_lower, bounds.x_upper)
        if np.count_nonzero(inside != point.x):
            proof = (
                None
                if start.resume
                else _proof_of_optimality(model, point, bounds, parts, scaler, options, clock)
            )
            if proof is not None:
                multipliers = proof
            elif is_usable(moved := model.evaluate(inside)):
                point = moved
    if not start.resume:
        point, bounds = scaler.functions(point, bounds)
    y = multipliers * bounds.scales.objective / bounds.scale
    first = Iterate.at(point, bounds, y[n:])
    if not is_finite(first.gradient):
        first, y = Iterate.at(point, bounds), 0 * y
    if not is_finite(first.gradient):
        raise Finished(Status.INVALID_NUMBER)
    return first, y[:n]


def _proof_of_optimality(
    model: Model,
    point: Evaluation,
    bounds: Bounds,
    parts: Parts,
    scaler: Scaler,
    options: Options,
    clock: Clock,
) -> Array | None:
    """Unscaled multipliers under which the point is a solution, if least squares finds them."""
    iterate = Iterate.at(point, bounds)
    judge = Judge(model, options, scaler.objective_size, iterate)
    if largest(judge.excess(iterate)) > options.tol:
        return None
    if bounds.m and not judge.solution(iterate):
        inner = InnerLoop(parts.kkt, bounds, options.tol, clock.check)
        try:
            parts.kkt.reset()
            parts.kkt.move_to(point, Compact.identity(1.0, bounds.n, 0))
            estimate = inner.estimate_multipliers(iterate, MAX_PRICE)
        except (Inconsistent, LimitReached, NotFinite, TooLarge):
            return None  # the main loop deals with these, and has a point to return
        iterate = Iterate.at(point, bounds, estimate.y[bounds.n :])
    if (verdict := judge.solution(iterate)) is None:
        return None
    y = np.concatenate((verdict.bound_multipliers, verdict.iterate.multipliers))
    return y * bounds.scale / bounds.scales.objective
