"""Tell a variable whose origin is far away, as a map coordinate or a date, from one that is large."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._iterate import Bounds
from .._model import Evaluation, Model
from .._moves import scattered_signs
from .._types import Array
from .._vectors import median

FAR_ORIGIN = 1e2  # |x| over the size, from which x says nothing about that size
PROBE = 1e-8  # relative: short enough for the curvature at any origin that leaves x some digits
GROUPS = 12  # of variables that are probed together
VALUE_SHARE = 1e-2  # of f, which a step may take off; on the floor of a valley the gradient shows less
REACH = 10.0  # the size of a variable, in Newton steps


def curvature_lengths(
    model: Model, point: Evaluation, bounds: Bounds, check_limits: Callable[[], None]
) -> Array:
    """How far each variable moves the objective as much as a typical Newton step does; inf if |x| will do."""
    x, no_rows = point.x, np.zeros(bounds.m)
    gradient, values = point.gradient(no_rows), np.abs(point.x)
    move = PROBE * x * scattered_signs(len(x))
    move = bounds.clip_x(x + np.where(bounds.clip_x(x + move) == x + move, move, -move)) - x

    def curvature(groups: int) -> Array:
        change = np.zeros(len(x))
        for group in range(groups):
            check_limits()
            probe = x.copy()
            probe[group::groups] += move[group::groups]
            change[group::groups] = (model.evaluate(probe).gradient(no_rows) - gradient)[group::groups]
        return np.abs(change / move)

    for groups in (1, min(len(x), GROUPS)):
        curvatures = curvature(groups)
        decreases = gradient * gradient / curvatures
        decreases = decreases[(decreases > 0) & (decreases < np.inf)]
        typical = max(median(decreases), VALUE_SHARE * abs(point.f)) if len(decreases) else np.inf
        lengths = REACH * np.sqrt(typical / curvatures)
        far = FAR_ORIGIN * lengths < values
        if not np.count_nonzero(far):
            break
    return np.where(far, np.maximum(lengths, PROBE * values), np.inf)
