"""The diagonal D of the seed gamma D, which absorbs the scales of the variables.

D_i = sqrt(sum w_i^2 / sum s_i^2), over recent pairs, is exact for a diagonal Hessian and follows any
rescaling of the variables. For a well-scaled problem it is only noise. So each new pair tests it against
the identity, by the angle between D^(1/2) s and D^(-1/2) w, and it is used only while it does better.
"""

from __future__ import annotations

import math

import numpy as np

from .._types import Array

FADING = 0.8  # weight of the past at each new pair
FLOOR = 1e-8  # share of the mean square that every variable gets, which bounds D
CLEAR_ADVANTAGE = 0.2  # mean logarithm of the ratio of the two cosines


class Diagonal:
    def __init__(self, n: int) -> None:
        self._identity = np.ones(n)
        self._squares = np.zeros((2, n))  # of s and of w
        self._candidate = self._identity
        self._advantage = 0.0
        self.D = self._identity

    def learn(self, s: Array, w: Array) -> None:
        squares = np.array((s, w))
        squares *= squares
        ss, ww = squares.dot(self._identity).tolist()
        plain, weighted = ss * ww, squares[0].dot(self._candidate) * squares[1].dot(1 / self._candidate)
        if not (0 < plain < math.inf and 0 < weighted < math.inf):
            return
        self._advantage += (1 - FADING) * (0.5 * math.log(plain / weighted) - self._advantage)
        squares *= (plain if self.D is self._identity else weighted) ** -0.5
        self._squares = totals = FADING * self._squares + squares
        shares = totals / totals.dot(self._identity)[:, None] + FLOOR / len(s)
        self._candidate = np.sqrt(shares[1] / shares[0])
        self.D = self._candidate if self._advantage > CLEAR_ADVANTAGE else self._identity
