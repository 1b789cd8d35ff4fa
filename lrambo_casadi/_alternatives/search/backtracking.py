"""Backtracking to Armijo's condition. Unlike ShaZ, it never lengthens a step."""

from __future__ import annotations

import math

from ..._globalization.shaz import MAX_EVALUATIONS, Line

SUFFICIENT_DECREASE = 1e-4  # share of the decrease that the slope promises
SHORTEST_CUT, LONGEST_CUT = 0.1, 0.5  # shares of a rejected step


def backtracking(line: Line) -> float | None:
    """Cut the step towards the minimiser of the interpolating parabola. None if no step decreases."""
    alpha = min(line.first, line.longest)
    for _ in range(MAX_EVALUATIONS):
        value, slope = line.phi(alpha)
        if not math.isfinite(value + slope):
            alpha *= SHORTEST_CUT
            continue
        decrease, promised = line.value - value, -alpha * line.slope
        if max(abs(decrease), promised) <= line.noise:
            decrease = -0.5 * alpha * (line.slope + slope)
        if decrease >= SUFFICIENT_DECREASE * promised:
            return alpha
        alpha *= min(max(0.5 * promised / (promised - decrease), SHORTEST_CUT), LONGEST_CUT)
    return None
