"""The values of gamma for which L-SR1 is positive definite.

Let t1 and t2 be the eigenvalues of the pencils (P, S'S) and (W'W, Q). By Lehmann's criterion, B is positive
definite exactly when as many t1 as t2 exceed gamma.
"""

from __future__ import annotations

import math

LOWER_MARGIN = 1.1  # B is singular at the lower end of an interval
UPPER_MARGIN = 0.25  # share of the width; B is unbounded at the upper end
LEAST_WIDTH = 1.05


def allowed_intervals(t1: list[float], t2: list[float]) -> list[tuple[float, float]]:
    """The open intervals of positive gamma that meet the criterion, highest first."""
    intervals = []
    surplus, upper = 0, math.inf
    for t, count in sorted([(t, -1) for t in t1] + [(t, 1) for t in t2], reverse=True):
        if surplus == 0 and upper > 0:
            intervals.append((max(t, 0.0), upper))
        surplus, upper = surplus + count, t
    if surplus == 0 and upper > 0:
        intervals.append((0.0, upper))
    return intervals


def nearest_gamma(aim: float, t1: list[float], t2: list[float]) -> float:
    """The gamma nearest to `aim`, as a ratio, that lies safely inside an allowed interval."""
    best, best_ratio = aim, math.inf
    for lower, upper in allowed_intervals(t1, t2):
        if upper < LEAST_WIDTH * lower:
            continue
        highest = (1 - UPPER_MARGIN) * upper + UPPER_MARGIN * lower
        gamma = min(max(aim, LOWER_MARGIN * lower), highest)
        ratio = max(gamma / aim, aim / gamma)
        if ratio < best_ratio:
            best, best_ratio = gamma, ratio
    return best
