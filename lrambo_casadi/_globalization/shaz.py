"""The ShaZ (shift and zoom) line search, guided by the cubic through the values and slopes at two points."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._vectors import VALUE_ROUNDING

QUALITY = 0.5  # share of the cubic's best decrease that a step must achieve
MAX_STEP = 1e6
MAX_SHIFTS = 20
MAX_EVALUATIONS = 40
ZOOM_MARGIN = 0.1  # share of the interval that a zoom keeps from either end
MAX_SHIFT = 4.0  # in lengths of the last interval


@dataclass(slots=True)
class Line:
    """A function of the step length. `phi` returns its value and slope, or NaN for a step that is refused."""

    phi: Callable[[float], tuple[float, float]]
    value: float  # at 0
    slope: float  # at 0, negative
    first: float = 1.0
    longest: float = MAX_STEP
    noise: float = 0.0  # differences of values below this are rounding, and the slopes decide


LineSearch = Callable[[Line], float | None]


def shaz(line: Line) -> float | None:
    """Return a step length that decreases the function, or None."""
    lo, value_lo, slope_lo = 0.0, line.value, line.slope
    r, up = min(line.first, line.longest), line.longest
    best, best_value, shifts = None, line.value, 0
    for _ in range(MAX_EVALUATIONS):
        value, slope = line.phi(r)
        h = r - lo
        if not math.isfinite(value + slope):
            if shifts:
                return lo  # creeping up to the edge of the domain would gain little
            up, r = r, lo + ZOOM_MARGIN * h
            continue
        ared = value_lo - value
        size = max(abs(ared), -h * slope_lo)
        if size <= line.noise:
            ared = -0.5 * h * (slope_lo + slope)
        elif size <= VALUE_ROUNDING * abs(value_lo):
            return r
        if value < best_value:
            best, best_value = r, value
        a = h * slope_lo
        b = -3 * ared - h * (2 * slope_lo + slope)
        c = 2 * ared + h * (slope_lo + slope)
        e = b * b - 3 * a * c
        minimiser, pred = -math.inf, math.inf
        if e > 0 and b + math.sqrt(e) > 0:
            t = -a / (b + math.sqrt(e))
            minimiser, pred = lo + t * h, -t * (a + t * (b + t * c))
        poor = ared < QUALITY * pred
        if ared < 0 or (poor and lo < minimiser < r):
            up, r = r, min(max(minimiser, lo + ZOOM_MARGIN * h), r - ZOOM_MARGIN * h)
        elif (
            slope < 0
            and r < up
            and shifts < MAX_SHIFTS
            and (poor or slope <= slope_lo or not lo < minimiser < up)
        ):
            new = min(max(minimiser, r + h), r + MAX_SHIFT * h) if minimiser > r else r + MAX_SHIFT * h
            lo, value_lo, slope_lo, shifts = r, value, slope, shifts + 1
            r = min(new, (lo + up) / 2 if up < line.longest else up)
        else:
            return r
    return best
