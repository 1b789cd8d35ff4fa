"""Small moves of a point: inside its bounds, off a symmetry, into the domain of the model."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ._iterate import Bounds
from ._model import Evaluation, Model
from ._types import Array
from ._vectors import all_finite

BOUND_PUSH = 0.01
REPAIR_PUSHES = (0.01, 0.1)
PATTERNS_KEPT = 8
GOLDEN_RATIO = 0.6180339887498949  # its multiples spread evenly modulo 1
OTHER_PATTERN = 1 / 7


def kept_from_bounds(
    x: Array, lower: Array, upper: Array, share: float = BOUND_PUSH, origin: Array | float = 0.0
) -> Array:
    """Keep x from each bound by a share of that bound's size, or of the range if that is less."""
    margin = share * np.minimum(upper - lower, np.maximum(1.0, np.abs(np.array((lower, upper)) - origin)))
    return np.fmin(np.fmax(x, lower + margin[0]), upper - margin[1])


def pushed_inside(x: Array, bounds: Bounds, share: float = BOUND_PUSH) -> Array:
    return kept_from_bounds(x, bounds.x_lower, bounds.x_upper, share, bounds.scales.origin)


def perturbed(x: Array, bounds: Bounds, share: float, attempt: int = 0) -> Array:
    """Move each variable by a different small amount, to leave a point of symmetry."""
    spread = 0.5 + (np.arange(1, len(x) + 1) * (GOLDEN_RATIO + attempt * OTHER_PATTERN)) % 1
    size = np.minimum(bounds.sizes(x), bounds.x_upper - bounds.x_lower)
    return pushed_inside(x + (-1) ** attempt * share * size * spread, bounds)


@lru_cache(maxsize=PATTERNS_KEPT)
def scattered_signs(n: int, attempt: int = 0) -> Array:
    """Numbers near 1 or -1 that follow no pattern of a model, and are the same in every solve."""
    rng = np.random.default_rng(attempt)
    return rng.uniform(0.5, 1.5, n) * rng.choice((-1.0, 1.0), n)


def is_usable(point: Evaluation) -> bool:
    """As a first point. Forward sweeps can fail where reverse ones do not."""
    return point.differentiable() and all_finite(point.row_sizes())


def repaired(model: Model, x: Array, bounds: Bounds) -> Evaluation | None:
    """A point near x at which the model and its derivatives are finite."""
    for share in REPAIR_PUSHES:
        for candidate in (pushed_inside(x, bounds, share), perturbed(x, bounds, share)):
            point = model.evaluate(candidate)
            if is_usable(point):
                return point
    return None
