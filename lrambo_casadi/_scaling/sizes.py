"""How far each variable must move to matter, judged from one point. All of it is in the user's own units.

A row is as large as its largest term or its violation. A variable matters once it changes one of its rows by
that much, and these sizes spread from row to row, so they reach variables that start at 0. The objective
is asked, by a few probes of its curvature, only about what the rows leave open.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._iterate import Bounds
from .._model import Evaluation, Model
from .._moves import scattered_signs
from .._types import Array
from .._vectors import all_finite, largest, median
from .origin import curvature_lengths

ROUNDS = 4  # of spreading; more would compound the ratios along a chain of rows
PROBE = 0.01  # share of its size by which a probe moves each variable
PROBE_ROUNDS = 5
SETTLED = 4.0  # factor by which a size may still change in the last round
GOOD = 32.0  # sizes within this factor of the unit need no scale
TRACE = 1e-3  # least share of the typical size: what is a trace at the start often does not stay one
SMALL_OBJECTIVE = 0.01  # change of the objective below which its unit is too large
FAINT = 1e-11  # share of a row below which a term may be rounding, and gives no size
NEGLIGIBLE = 1e-7  # share of the largest value below which a value or violation may be a 0, and says nothing


class Sizes:
    """`variables` is 0 where nothing is known. `objective` is its change over them."""

    def __init__(
        self, model: Model, point: Evaluation, bounds: Bounds, check_limits: Callable[[], None]
    ) -> None:
        self._model, self._point, self._bounds, self._check_limits = model, point, bounds, check_limits
        check_limits()
        self._movable = movable = bounds.inequality[: bounds.n]
        self._span = np.where(movable, bounds.x_upper - bounds.x_lower, np.inf)
        self._gradient = point.gradient(np.zeros(bounds.m)) * movable
        if not bounds.m:
            self._span = np.minimum(self._span, curvature_lengths(model, point, bounds, check_limits))
        self._ceiling = self._span
        violation, values = np.abs(bounds.violations(point.c)), np.minimum(np.abs(point.x), self._span)
        unit = min(1.0, largest(values))
        # The objective can tell a 0 from a value in a small unit.
        values = values * ((values > NEGLIGIBLE * unit) | (self._gradient != 0))
        violation = violation * (violation > NEGLIGIBLE * unit)
        self._violation = self._shared(violation, values) if np.count_nonzero(violation) else violation
        sizes = self._spread(values)
        self._curvatures: Array | float = 0.0
        if self._change_over(sizes) < SMALL_OBJECTIVE or np.count_nonzero(
            ((sizes < 1 / GOOD) | (sizes > GOOD * np.maximum(values, 1.0))) & movable
        ):
            sizes = self._with_objective(values, sizes)
        sizes = self._checked(values, sizes)
        # A small value inside a range is no sign of a small unit: a trace may become the bulk.
        sizes = np.maximum(sizes, np.where(self._span < np.inf, np.minimum(self._span, 1.0), 0.0))
        known = movable & (sizes > 0)
        if np.count_nonzero(known):
            least = np.minimum(TRACE * min(1.0, median(sizes[known])), self._span) * (self._gradient == 0)
            sizes = np.maximum(sizes, least)
        self.variables, self.objective = sizes * known, self._change_over(sizes)

    def _change_over(self, sizes: Array) -> float:
        """That of the objective, as far as it has been measured."""
        sizes = np.where(sizes > 0, sizes, np.minimum(self._span, 1.0))
        return largest((np.abs(self._gradient) + self._curvatures * sizes) * sizes)

    def _shared(self, violation: Array, values: Array) -> Array:
        """The terms of a long sum refine its violation together, so each answers for a share of it."""
        move = np.where(values > 0, values, 1.0) * self._movable
        terms = np.abs(self._point.slopes(move)[1]) / self._point.row_sizes(move)
        return violation / np.fmax(terms, 1.0)

    def _spread(self, anchors: Array) -> Array:
        point, sizes = self._point, anchors
        if not self._bounds.m:
            return sizes
        known = np.zeros(len(anchors), dtype=bool)
        for _ in range(ROUNDS):
            self._check_limits()
            self._rows = rows = np.maximum(point.row_sizes(sizes), self._violation)
            effect = point.column_sizes(np.where(rows > 0, 1 / rows, 0.0))
            found = (effect * np.maximum(anchors, 1.0) > FAINT) & (effect < np.inf) & ~known & self._movable
            # The rows may enlarge a variable that starts at 0, but not shrink it below its unit.
            reach = np.minimum(np.maximum(1 / effect, anchors == 0), self._ceiling)
            sizes = np.where(found, np.maximum(anchors, reach), sizes)
            known |= found
            if not np.count_nonzero(found) or not np.count_nonzero((sizes == 0) & self._movable):
                break
        return sizes

    def _checked(self, values: Array, sizes: Array) -> Array:
        """A variable that seems to matter little may only be multiplied by one that is still near 0."""
        modest, bounds = np.maximum(values, 1.0), self._bounds
        doubtful = sizes > GOOD * modest
        if not (bounds.m and np.count_nonzero(doubtful)):
            return sizes
        probe = self._probe(np.where(sizes > 0, np.minimum(sizes, modest), 1.0), 0)
        if not probe.differentiable():
            return sizes
        rows = np.maximum(probe.row_sizes(np.where(doubtful, values, sizes)), self._rows)
        effect = probe.column_sizes(np.where(rows > 0, 1 / rows, 0.0))
        return np.where(doubtful & (effect * sizes > GOOD), np.maximum(1 / effect, modest), sizes)

    def _probe(self, sizes: Array, attempt: int) -> Evaluation:
        self._check_limits()
        x, bounds = self._point.x, self._bounds
        move = PROBE * sizes * scattered_signs(len(x), attempt)
        move = np.where(bounds.clip_x(x + move) == x + move, move, -move)
        return self._model.evaluate(bounds.clip_x(x + move))

    def _with_objective(self, values: Array, sizes: Array) -> Array:
        """The objective sizes unknown variables, and tells a value near 0 from one in a small unit."""
        slope, unknown = np.abs(self._gradient), sizes == 0
        unit, room = np.minimum(1.0, self._span), self._room()
        trial = np.where(unknown, unit, sizes)
        most = np.where(unknown, np.minimum(self._span, np.maximum(room, 1.0)), self._span)
        wanted = np.zeros(len(sizes))
        for attempt in range(PROBE_ROUNDS):
            curvature = self._curvature(trial, attempt)
            if curvature is None:
                break
            # What each variable changes over its size, or over its way to a minimum if that is longer.
            way = np.where(unknown, slope / curvature, np.fmin(slope / curvature, np.minimum(unit, room)))
            changes = np.fmax(slope * way, (slope + curvature * sizes) * sizes)
            changes = changes[(changes > 0) & (changes < np.inf)]
            typical = median(changes) if len(changes) else abs(self._point.f) or largest(curvature * trial**2)
            typical = max(typical, SMALL_OBJECTIVE * min(1.0, abs(self._point.f)))
            wanted = typical / np.maximum(slope, np.sqrt(typical * curvature))
            wanted = np.where(unknown, wanted, np.fmax(wanted, way * (slope > 0)))
            wanted = np.where(wanted < np.inf, np.minimum(wanted, most), 0.0)
            self._curvatures = curvature
            following = np.where(unknown, wanted, np.maximum(sizes, np.minimum(wanted, 1.0)))
            previous, trial = trial, np.where(wanted > 0, following, trial)
            if largest(np.log(trial / previous)) < math.log(SETTLED):
                break
        else:
            # Curvature that shrinks as fast as the probe grows says nothing about a size.
            wanted = np.where(unknown & (trial > SETTLED * previous), 0.0, wanted)
        anchors = np.where(unknown, wanted, np.maximum(values, np.minimum(wanted, 1.0)))
        # Terms that cancel, as in a difference quotient, make a row look larger than it is.
        self._ceiling = np.where(wanted > 0, np.minimum(self._span, np.maximum(wanted, 1.0)), self._span)
        if not np.count_nonzero(wanted):
            return sizes
        # The objective may be flat in a variable by chance, so the rows get the first word on a large size.
        doubtful = unknown & (wanted > GOOD)
        sizes = self._spread(anchors * ~doubtful)
        left = doubtful & (sizes == 0)
        return self._spread(np.where(left, wanted, anchors * ~doubtful)) if np.count_nonzero(left) else sizes

    def _room(self) -> Array:
        """How far each variable can move before a row that holds with slack reaches its bound."""
        bounds, c = self._bounds, self._point.c
        slack = np.minimum(c - bounds.c_lower, bounds.c_upper - c)
        return 1 / self._point.column_sizes(np.where(slack > NEGLIGIBLE, 1 / slack, 0.0))

    def _curvature(self, sizes: Array, attempt: int) -> Array | None:
        """Like the diagonal of the objective's Hessian, but it counts the other entries of each row too."""
        probe = self._probe(sizes, attempt)
        change = probe.gradient(np.zeros(self._bounds.m)) * self._movable - self._gradient
        return np.abs(change) / (PROBE * sizes) if probe.finite and all_finite(change) else None
