"""The multiple of the identity that the Hessian model starts from, at the first point and at each restart."""

from __future__ import annotations

import numpy as np

from .._iterate import Iterate
from .._vectors import length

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
