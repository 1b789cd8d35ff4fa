"""Updates of a Cholesky factor by Givens rotations, with the contract of `bennett`.

Each change has the form L+ L+' = L (I + a b')(I + a b')' L'. So R+ = L+' is the triangular factor of
R + b (R'a)', which two sweeps of rotations restore in O(m^2).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import qr_update

from ..._types import Array
from ..._vectors import is_finite


def rank_one(R: Array, x: Array, weight: float) -> Array | None:
    """L+ L+' = L (I + weight x x') L'."""
    stretch = 1 + weight * x.dot(x)
    if not stretch > 0:
        return None
    return _rotate(R, x, x * (weight / (1 + math.sqrt(stretch))))


def bfgs(R: Array, u: Array, z: Array, curvature: float) -> Array | None:
    """L+ L+' = L (I - u u' / |u|^2 + z z' / curvature) L', where curvature = u'z."""
    square = u.dot(u)
    if not (curvature > 0 and square > 0):
        return None
    t = u * math.sqrt(curvature / square)
    return _rotate(R, z - t, t / curvature)


def _rotate(R: Array, a: Array, b: Array) -> Array | None:
    if not (is_finite(a) and is_finite(b)):
        return None
    updated = qr_update(np.eye(len(R)), R, b, a.dot(R), check_finite=False)[1]
    signs = np.sign(updated.diagonal())
    return np.ascontiguousarray(updated * signs[:, None]) if signs.all() else None
