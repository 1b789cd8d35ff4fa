"""The published choices of the multiple of the identity that starts the Hessian model."""

from __future__ import annotations

import math

import numpy as np

from ..._iterate import Iterate
from ..._model import Model


def unit_gamma(model: Model, iterate: Iterate) -> float:
    """1 in the units of the objective as the user wrote it."""
    return abs(model.scales.objective)


def estimated_gamma(model: Model, iterate: Iterate) -> float:
    """|grad f|^2 / |f|, or 1 if either vanishes."""
    point = iterate.point
    gradient = point.gradient(np.zeros(model.m))
    gamma = float(gradient.dot(gradient)) / abs(point.f) if point.f else 0.0
    return gamma if 0 < gamma < math.inf else unit_gamma(model, iterate)
