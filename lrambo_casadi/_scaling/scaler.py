"""The scales under which the loops see a problem, so that their constants are relative to it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._iterate import Bounds, Iterate
from .._model import Evaluation, Model, Scales
from .._types import Array
from .._vectors import all_finite, largest, power_of_two, same
from .origin import FAR_ORIGIN
from .sizes import SMALL_OBJECTIVE, Sizes

LARGE_GRADIENT = 100.0  # as in Ipopt
LARGE_CONSTANT = 1e6
SMALL_GRADIENT = 0.01
IPOPT_RANGE = 1e8  # of the factors of `scaling=gradient`
WIDEST_RANGE = 1e150  # keeps the squares of the factors finite
MANY = 0.25  # share of badly sized variables from which the units of the others are not trusted either
TRUSTED = 600.0  # factor by which a size may differ from its unit where most units are good
POOR = 64.0  # factor between a size and its unit that counts against the units
SHRUNK = 1e-4  # a scale below this may be due to a start far out
FLATTENED = 1e3  # scaled multiplier that shows a row to have lost its steepness
OUTGROWN = 1e3  # scaled value at which the scales are renewed


class Scaler:
    """`kind` is the option `scaling`. Each method leaves the model under the scales of what it returns."""

    def __init__(self, model: Model, kind: str, check_limits: Callable[[], None]) -> None:
        self._model, self._kind, self._check_limits = model, kind, check_limits
        self._range = IPOPT_RANGE if kind == "gradient" else WIDEST_RANGE
        self.objective_size = 1.0  # in the user's units, and at most 1

    def variables(self, point: Evaluation, bounds: Bounds) -> tuple[Evaluation, Bounds]:
        """The first scales of the variables. `point` is in the user's units."""
        if self._kind != "auto":
            return point, bounds
        sizes = Sizes(self._model, point, bounds, self._check_limits)
        self.objective_size = sizes.objective if 0 < sizes.objective < SMALL_OBJECTIVE else 1.0
        return self._resized(point, bounds, sizes.variables)

    def functions(self, point: Evaluation, bounds: Bounds) -> tuple[Evaluation, Bounds]:
        """Shrink a steep objective and steep rows as Ipopt does, and enlarge those that are all tiny."""
        if self._kind == "none":
            return point, bounds
        scales, units, n = bounds.scales, bounds.units, bounds.n
        steepness = largest(point.gradient(np.zeros(bounds.m)) * bounds.inequality[:n])
        steepness *= units.objective / scales.objective
        objective = max(
            1 / self._range, LARGE_GRADIENT / max(steepness, LARGE_GRADIENT * self.objective_size)
        )
        rows = self._of_rows(point, bounds) if bounds.m else units.rows
        return self._under(
            point, bounds, Scales(units.objective * objective, scales.variables, rows, scales.origin)
        )

    def _of_rows(self, point: Evaluation, bounds: Bounds) -> Array:
        scales, units = bounds.scales, bounds.units
        sizes = (
            point.row_sizes() if scales.rows is units.rows else point.row_sizes() * (units.rows / scales.rows)
        )
        trusted = same(scales.variables, units.variables)  # if those units are poor, so may the rows' be
        if not all_finite(sizes) or (
            trusted and largest(sizes) <= LARGE_GRADIENT and not np.count_nonzero(sizes < SMALL_GRADIENT)
        ):
            return units.rows
        distance = np.minimum(np.abs(point.c - bounds.c_lower), np.abs(point.c - bounds.c_upper))
        distance = np.where(distance < np.inf, distance * units.rows / scales.rows, 1.0)
        if trusted:
            extent = np.where(sizes > 0, np.maximum(sizes, distance), 1.0)
            factors = (
                LARGE_GRADIENT / np.maximum(sizes, LARGE_GRADIENT) * np.maximum(SMALL_GRADIENT / extent, 1.0)
            )
        else:
            factors = 1 / np.where(
                sizes > 0, np.maximum(sizes, np.minimum(distance, 1.0)), np.maximum(distance, 1.0)
            )
        # The rounding of a row that no variable moves must not count as a violation.
        constant = np.where(sizes > 0, np.inf, LARGE_CONSTANT * scales.rows / (units.rows * np.abs(point.c)))
        factors = np.minimum(factors, constant)
        return units.rows * np.minimum(np.maximum(factors, 1 / self._range), self._range)

    def outgrown(self, iterate: Iterate) -> bool:
        if self._kind != "auto" or iterate.size <= OUTGROWN:
            return False
        return (
            largest(iterate.bounds.offsets(iterate.point.x) * iterate.bounds.inequality[: iterate.bounds.n])
            > OUTGROWN
        )

    @staticmethod
    def flattened(iterate: Iterate, nearly_solved: Callable[[Iterate], bool]) -> bool:
        """A start far out shrinks the objective or a row, until only the scaled problem is solved."""
        scales, units, y = iterate.bounds.scales, iterate.bounds.units, iterate.multipliers
        if scales.objective / units.objective < SHRUNK and nearly_solved(iterate):
            return True
        return largest(y) > FLATTENED and largest(y * (scales.rows < SHRUNK * units.rows)) > FLATTENED

    def renewed(self, iterate: Iterate) -> Iterate:
        """A variable that has come near 0 keeps its size, or its unit if that is less."""
        if self._kind != "auto":
            return iterate
        old = iterate.bounds
        point, bounds = self._under(iterate.point, old, old.units)
        present = old.units.variables / old.scales.variables
        sizes = Sizes(self._model, point, bounds, self._check_limits).variables
        sizes = np.where(sizes > 0, np.maximum(sizes, np.minimum(present, 1.0)), present)
        point, bounds = self.functions(*self._resized(point, bounds, sizes * old.inequality[: old.n]))
        ratio = bounds.scales.objective / old.scales.objective * old.scales.rows / bounds.scales.rows
        return Iterate.at(point, bounds, iterate.multipliers * ratio)

    def _resized(self, point: Evaluation, bounds: Bounds, sizes: Array) -> tuple[Evaluation, Bounds]:
        known = sizes > 0
        bad = known & ((sizes > POOR) | (sizes < 1 / POOR))
        far = known & (np.abs(point.x) > FAR_ORIGIN * sizes)
        if not np.count_nonzero(bad | far):
            return point, bounds
        chosen = known & ((sizes > TRUSTED) | (sizes < 1 / TRUSTED))
        if np.count_nonzero(bad) >= max(1.0, MANY * np.count_nonzero(known)):
            chosen = known
        chosen = chosen | far
        if not np.count_nonzero(chosen):
            return point, bounds
        sizes = power_of_two(np.clip(np.where(chosen, sizes, 1.0), 1 / WIDEST_RANGE, WIDEST_RANGE))
        scales, origin = bounds.scales, point.x / sizes * far if np.count_nonzero(far) else 0.0
        return self._under(
            point, bounds, Scales(scales.objective, scales.variables / sizes, scales.rows, origin)
        )

    def _under(self, point: Evaluation, bounds: Bounds, scales: Scales) -> tuple[Evaluation, Bounds]:
        if scales.equal(bounds.scales) and bounds.scales is self._model.scales:
            return point, bounds
        return self._model.rescale(point, scales), bounds.under(scales)
