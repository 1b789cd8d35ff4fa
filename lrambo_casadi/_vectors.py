"""Reductions through BLAS: on short vectors they cost a fraction of NumPy's."""

import math

import numpy as np
from scipy.linalg.blas import idamax

from ._types import Array

EPSILON = 2.0**-52


def largest(v: Array) -> float:
    """The maximum norm of a finite vector; 0 if it is empty."""
    return abs(v.item(idamax(v))) if v.size else 0.0


def length(v: Array) -> float:
    return math.sqrt(v.dot(v))


def is_finite(v: Array) -> bool:
    """Entries whose squares overflow count as infinite: no formula here survives them."""
    return math.isfinite(v.dot(v))


def all_finite(v: Array) -> bool:
    """For the model's own numbers, which may be huge until they are scaled."""
    return math.isfinite(v.dot(v)) or bool(np.isfinite(v).all())


def power_of_two(v: Array) -> Array:
    """The nearest one to each positive entry."""
    return np.exp2(np.rint(np.log2(v)))
