"""Measure the errors of the rows and of the gradient, from points nearby."""

from __future__ import annotations

import numpy as np

from .._iterate import Iterate
from .._model import Model
from .._moves import scattered_signs
from .._types import Array
from .._vectors import EPSILON, is_finite

NOISE_PROBES = 5
NOISE_STEP = 1e-10  # relative; its square is far below rounding
NOISE_MARGIN = 10.0  # times the median error
ROUNDING_STEP = 2 * EPSILON  # relative
GRADIENT_MARGIN = 4.0  # times the median error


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


def gradient_noise(model: Model, iterate: Iterate) -> tuple[Array, Iterate]:
    """How far each entry of the Lagrangian's gradient changes within a few rounding units of x.

    Also returns the one of those points at which it is least.
    """
    bounds, errors, least = iterate.bounds, [], iterate
    for attempt in range(NOISE_PROBES):
        x = bounds.clip_x(iterate.point.x * (1 + ROUNDING_STEP * scattered_signs(bounds.n, attempt)))
        nearby = Iterate.at(model.evaluate(x), bounds, iterate.multipliers)
        errors.append(np.abs(nearby.gradient - iterate.gradient))
        if nearby.point.finite and is_finite(nearby.gradient) and nearby.primal <= iterate.primal:
            least = min(least, nearby, key=Iterate.unscaled_dual)
    return GRADIENT_MARGIN * np.nan_to_num(np.median(errors, axis=0), posinf=0.0), least
