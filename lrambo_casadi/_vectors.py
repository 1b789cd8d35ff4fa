"""Reductions through BLAS: on short vectors they cost a fraction of NumPy's."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import idamax

from ._types import Array

EPSILON = 2.0**-52
TINY = 1e-300  # keeps a divisor from being zero
VALUE_ROUNDING = 10 * EPSILON  # relative error of a sum of a few terms


def largest(v: Array) -> float:
    """The maximum norm of a finite vector; 0 if it is empty."""
    return abs(v.item(idamax(v))) if v.size else 0.0


def total_size(v: Array) -> float:
    """The 1-norm. BLAS's own rounds by where the vector lies in memory, and a solve must be repeatable."""
    return float(np.add.reduce(np.abs(v)))


def length(v: Array) -> float:
    return math.sqrt(v.dot(v))


def median(v: Array) -> float:
    """Of a vector without NaN that is not empty. NumPy's own takes ten times as long on a short one."""
    ordered = np.sort(v)
    return (ordered.item((len(v) - 1) // 2) + ordered.item(len(v) // 2)) / 2


def is_finite(v: Array) -> bool:
    """Entries whose squares overflow count as infinite: no formula here survives them."""
    return math.isfinite(v.dot(v))


def all_finite(v: Array) -> bool:
    """For the model's own numbers, which may be huge until they are scaled."""
    return math.isfinite(v.dot(v)) or bool(np.isfinite(v).all())


def same(a: NDArray[Any], b: NDArray[Any]) -> bool:
    """Whether two vectors of one type hold the same bits."""
    return a is b or a.tobytes() == b.tobytes()


def power_of_two(v: Array) -> Array:
    """The nearest one to each positive entry."""
    return np.exp2(np.rint(np.log2(v)))
