"""The first point and the scales that it gives the problem."""

from __future__ import annotations

import numpy as np

from .._model import Evaluation, Model
from .._types import Array
from .._vectors import is_finite, largest

BOUND_PUSH = 0.01
REPAIR_PUSHES = (0.01, 0.1)
LARGE_GRADIENT = 100.0  # as in Ipopt
SMALL_GRADIENT = 0.01
SCALE_RANGE = 1e8
GOLDEN_RATIO = 0.6180339887498949  # its multiples spread evenly modulo 1
OTHER_PATTERN = 1 / 7


def pushed_inside(x: Array, lower: Array, upper: Array, share: float = BOUND_PUSH) -> Array:
    """Keep x from each bound by a share of that bound's size, or of the range if that is less."""
    margin = share * np.minimum(upper - lower, np.maximum(1.0, np.abs(np.array((lower, upper)))))
    return np.fmin(np.fmax(x, lower + margin[0]), upper - margin[1])


def shaken(x: Array, lower: Array, upper: Array, share: float, attempt: int = 0) -> Array:
    """Move each variable by a different small amount, to leave a point of symmetry."""
    spread = 0.5 + (np.arange(1, len(x) + 1) * (GOLDEN_RATIO + attempt * OTHER_PATTERN)) % 1
    size = np.minimum(np.maximum(1.0, np.abs(x)), upper - lower)
    return pushed_inside(x + (-1) ** attempt * share * size * spread, lower, upper)


def repaired(model: Model, x: Array, lower: Array, upper: Array) -> Evaluation | None:
    """A point near x at which the model and its derivatives are finite."""
    for share in REPAIR_PUSHES:
        for candidate in (pushed_inside(x, lower, upper, share), shaken(x, lower, upper, share)):
            point = model.evaluate(candidate)
            if point.finite:
                return point
    return None


def scaled(model: Model, point: Evaluation, lower: Array, upper: Array) -> Evaluation:
    """Shrink a steep objective and steep rows as Ipopt does, and enlarge rows that are tiny altogether."""
    n = model.n
    steepness = largest(point.gradient(np.zeros(model.m)) * (lower[:n] != upper[:n]))
    objective_scale = max(1 / SCALE_RANGE, LARGE_GRADIENT / max(steepness, LARGE_GRADIENT))
    if not model.m:
        return model.rescale(point, objective_scale, model.row_scale)
    sizes = point.row_sizes()
    if not is_finite(sizes):
        return point
    distance = np.minimum(np.abs(point.c - lower[n:]), np.abs(point.c - upper[n:]))
    extent = np.where(sizes > 0, np.maximum(sizes, distance), 1.0)
    row_scale = np.maximum(LARGE_GRADIENT / np.maximum(sizes, LARGE_GRADIENT), 1 / SCALE_RANGE)
    row_scale *= np.minimum(np.maximum(SMALL_GRADIENT / extent, 1.0), SCALE_RANGE)
    return model.rescale(point, objective_scale, row_scale)
