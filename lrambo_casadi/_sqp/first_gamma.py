"""The multiple of the identity that the Hessian model starts from, at the first point and at each restart."""

from __future__ import annotations

import math

import numpy as np

from .._model import Model
from .._vectors import length
from .iterate import Iterate

LEAST_COLD_GAMMA = 1e-3


def gradient_gamma(iterate: Iterate) -> float:
    """The gamma that keeps a gradient step about as long as x.

    A cold start may have a small one, since too large a gamma inflates the first multipliers. With
    multipliers, a small gradient says that the solution is near, not that the function is flat, and
    a zero one says nothing.
    """
    slope = length(iterate.gradient)
    least = 1.0 if np.count_nonzero(iterate.multipliers) or not slope else LEAST_COLD_GAMMA
    return max(least, slope / max(1.0, length(iterate.point.x)))


def unit_gamma(model: Model, iterate: Iterate) -> float:
    """1 in the units of the objective as the user wrote it."""
    return model.objective_scale


def estimated_gamma(model: Model, iterate: Iterate) -> float:
    """|grad f|^2 / |f|, or 1 if either vanishes."""
    point = iterate.point
    gradient = point.gradient(np.zeros(model.m))
    gamma = float(gradient.dot(gradient)) / abs(point.f) if point.f else 0.0
    return gamma if 0 < gamma < math.inf else unit_gamma(model, iterate)
