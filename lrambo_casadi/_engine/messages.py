"""What a status means for this model, in the model's own names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._options.declaration import VIOLATION_ROUNDING
from .._status import Status
from .._types import Array
from .records import Labels, Point, Request

NAMED = 3  # the most rows or variables that one message names

MEANINGS = {
    Status.SOLVED: "The point is locally optimal.",
    Status.ACCEPTABLE: "Rounding stopped the solve close to a local optimum, short of the tolerance.",
    Status.INFEASIBLE: "No small move reduces the violation. Check the constraints, or try another start.",
    Status.DIVERGING: "The iterates grow without limit, so the problem may be unbounded.",
    Status.STALLED: "No step makes progress. The model may be badly scaled or not smooth here.",
    Status.INVALID_NUMBER: "The model is not finite at the start or near it.",
    Status.ITERATION_LIMIT: "This is the best point found within max_iter.",
    Status.WALL_TIME_LIMIT: "This is the best point found within max_wall_time.",
    Status.CPU_TIME_LIMIT: "This is the best point found within max_cpu_time.",
    Status.OUT_OF_MEMORY: "This is the best point found before the memory limit.",
    Status.INTERNAL_ERROR: "This is the best point found before a fault in lrambo. Please report it.",
    Status.USER_STOP: "This is the best point found before the stop.",
}


def well_posed(request: Request, labels: Labels) -> Request:
    """Bounds that cross by rounding meet at the upper one. Raises ValueError for other ill-posed ones."""
    lbx = _lower_bounds(request.lbx, request.ubx, labels.variable)
    lbg = _lower_bounds(request.lbg, request.ubg, labels.row)
    return request if lbx is request.lbx and lbg is request.lbg else replace(request, lbx=lbx, lbg=lbg)


def _lower_bounds(lower: Array, upper: Array, label: Callable[[int], str]) -> Array:
    sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if np.count_nonzero(sound) == len(sound):
        return lower
    sound |= np.isfinite(upper) & np.isclose(lower, upper, rtol=VIOLATION_ROUNDING, atol=VIOLATION_ROUNDING)
    if sound.all():
        return np.minimum(lower, upper)
    i = int(sound.argmin())
    raise ValueError(
        f"lrambo: Ill-posed problem detected: {label(i)} has the lower bound {lower[i]} "
        f"and the upper bound {upper[i]}."
    )


def describe(status: Status, point: Point, request: Request, labels: Labels, violation_tol: float) -> str:
    if status.success:
        return MEANINGS[status]
    excess = np.maximum(request.lbg - point.g, point.g - request.ubg)
    worst = [int(i) for i in np.argsort(-excess, kind="stable")[:NAMED] if excess[i] > violation_tol]
    rows = ", ".join(f"{labels.row(i)} by {excess[i]:.3g}" for i in worst)
    return MEANINGS[status] + (f" Most violated: {rows}." if rows else "")


def describe_invalid(point: Point, gradient: Array, request: Request, labels: Labels) -> str:
    """Name the first kind of number that is not finite; `gradient` is that of f plus the sum of the rows."""
    for values, label, text in (
        (point.x, labels.variable, "The start of {} is not finite."),
        (request.p, "p[{}]".format, "The parameter {} is not finite."),
        (point.g, labels.row, "The value of {} is not finite."),
        (np.array([point.f]), lambda _: "the objective", "The value of {} is not finite."),
        (gradient, labels.variable, "A derivative with respect to {} is not finite."),
    ):
        invalid = np.flatnonzero(~np.isfinite(values))[:NAMED]
        if len(invalid):
            return (
                f"{MEANINGS[Status.INVALID_NUMBER]} {text.format(', '.join(label(int(i)) for i in invalid))}"
            )
    return MEANINGS[Status.INVALID_NUMBER]
