"""Stabilised SQP: a linearised inequality may be violated by delta times the change of its multiplier.

Dependent rows then keep their multipliers from one point to the next, where an inexact Jacobian would make
them jump, and block passes settle. delta falls to zero with the KKT error.
"""

from __future__ import annotations

import math

import numpy as np

from .._iterate import Iterate
from .._types import Array
from .._vectors import length
from .passes import Direction

LARGEST_SHARE = 0.3  # of a row's squared length, for its delta
SLOW = 0.95  # share of the violation that a step may leave before delta is lowered
FACTOR = 2.0


class Stabilisation:
    def __init__(self) -> None:
        self._share = LARGEST_SHARE

    def weights(self, iterate: Iterate) -> Array:
        """What multiplies the squared lengths of the rows."""
        return (
            self._share
            * math.sqrt(min(1.0, iterate.kkt_error))
            * iterate.bounds.inequality[iterate.bounds.n :]
        )

    def note(self, iterate: Iterate, direction: Direction) -> None:
        """As in the method of multipliers, the penalty 1 / delta rises while the violation hardly falls."""
        if np.count_nonzero(iterate.violations):
            left = iterate.bounds.violations(iterate.point.c + direction.change[iterate.bounds.n :])
            slow = length(left) > SLOW * length(iterate.violations)
            self._share = self._share / FACTOR if slow else min(LARGEST_SHARE, FACTOR * self._share)
