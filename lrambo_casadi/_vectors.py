"""Reductions through BLAS: on short vectors they cost a fraction of NumPy's."""

import math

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
