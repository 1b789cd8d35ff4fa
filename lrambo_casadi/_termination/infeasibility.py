"""What it takes to call a problem infeasible: a violation that is above the noise, and stationary."""

from __future__ import annotations

import numpy as np

from .._iterate import Iterate
from .._model import Model
from .._moves import scattered_signs
from .._types import Array
from .._vectors import largest, length

NOISE_PROBES = 5
NOISE_STEP = 1e-10  # relative; its square is far below rounding
NOISE_MARGIN = 10.0  # times the median error
STATIONARY = 1e-2  # the slope of the violation, relative to that of its rows


def row_noise(model: Model, iterate: Iterate) -> Array:
    """How far each unscaled row may be off, from its departures from the tangent over tiny steps."""
    point, bounds, errors = iterate.point, iterate.bounds, []
    for attempt in range(NOISE_PROBES):
        x = bounds.clip_x(point.x * (1 + NOISE_STEP * scattered_signs(bounds.n, attempt)))
        nearby = model.evaluate(x)
        if nearby.finite:
            errors.append(np.abs(nearby.c - point.c - point.slopes(x - point.x)[1]))
    median = np.nan_to_num(np.median(errors, axis=0), posinf=0.0) if errors else np.zeros(bounds.m)
    return NOISE_MARGIN * median / bounds.scales.rows


def shows_infeasibility(iterate: Iterate, noise: Array | float) -> bool:
    bounds, n, violations = iterate.bounds, iterate.bounds.n, iterate.violations
    if not np.count_nonzero(
        np.abs(violations) > bounds.tolerance + NOISE_MARGIN * noise * bounds.scales.rows
    ):
        return False
    weights = violations / length(violations)
    descent = -iterate.point.reverse(weights)
    room = np.where(descent > 0, iterate.upper[:n], -iterate.lower[:n])
    # A move that its bound ends at once gains nothing, however steep.
    slope = largest(descent * np.minimum(1.0, room / length(violations)))
    return slope <= STATIONARY * max(1.0, largest(weights * iterate.point.row_sizes()), length(violations))
