"""What it takes to call a problem infeasible: a violation that is above the noise, and stationary."""

from __future__ import annotations

import numpy as np

from .._iterate import Iterate
from .._model import Model
from .._moves import scattered_signs
from .._types import Array
from .._vectors import largest, length
from .noise import NOISE_MARGIN

STATIONARY = 1e-2  # the slope of the violation, relative to that of its rows
CONVEXITY_PROBES = (1.0, 1.0, 4.0, 16.0)  # how far each lies from the point, in sizes of the variables
CONVEXITY_ERROR = 1e-9  # relative


def shows_infeasibility(iterate: Iterate, noise: Array | float, strictly: bool = False) -> bool:
    bounds, n, violations = iterate.bounds, iterate.bounds.n, iterate.violations
    if not np.count_nonzero(
        np.abs(violations) > bounds.tolerance + NOISE_MARGIN * noise * bounds.scales.rows
    ):
        return False
    weights = violations / length(violations)
    descent = -iterate.point.reverse(weights)
    room = np.where(descent > 0, iterate.upper[:n], -iterate.lower[:n])
    # A move that its bound ends at once gains nothing, however steep.
    slope = largest(descent * np.minimum(1.0, room / length(violations)))
    if strictly:
        return slope <= STATIONARY**2 * largest(weights * iterate.point.row_sizes()) or slope <= STATIONARY**3
    return slope <= STATIONARY * max(1.0, largest(weights * iterate.point.row_sizes()), length(violations))


def rows_are_convex(model: Model, iterate: Iterate, first: Iterate) -> bool:
    """Whether each violated row stays beyond its tangents at the start and at a few far points.

    A stationary point of such rows' violation is its global minimum.
    """
    bounds, point, side = iterate.bounds, iterate.point, np.sign(iterate.violations)
    if bounds.scales is not model.scales:
        return False
    sizes = bounds.sizes(point.x)
    places = [first.point.x / first.bounds.scales.variables * bounds.scales.variables]
    places += [point.x + far * sizes * scattered_signs(bounds.n, k) for k, far in enumerate(CONVEXITY_PROBES)]
    for x in places:
        other = model.evaluate(bounds.clip_x(x))
        if not other.finite:
            return False
        for a, b in ((point, other), (other, point)):
            change = a.slopes(b.x - a.x)[1]
            allowed = CONVEXITY_ERROR * (
                np.abs(a.c) + np.abs(b.c) + np.abs(change) + largest(iterate.violations)
            )
            if not (side * (b.c - a.c - change) >= -allowed).all():
                return False
    return True
