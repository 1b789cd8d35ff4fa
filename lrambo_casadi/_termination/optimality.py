"""When a point counts as feasible, and when as a solution."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._iterate import Iterate
from .._model import Evaluation, Model
from .._options.declaration import Options
from .._status import Status
from .._types import Array
from .._vectors import EPSILON, is_finite, largest, total_size
from .divergence import FAR, growth
from .infeasibility import rows_are_convex, shows_infeasibility
from .noise import gradient_noise, row_noise

LARGE_MULTIPLIER = 100.0  # Ipopt's s_max: a larger mean multiplier relaxes the scaled test
UNSCALED_FACTOR = 100.0  # the optimality error may be this many times tol
ACCEPTABLE_VIOLATION = 1e-6
ACCEPTABLE_ERROR = 1e-4
ACTIVE_SLACK = 1e-4  # a row or variable further from its bound than this, relative to its size, is inactive
ROUNDING = 16 * EPSILON  # share of a row's largest term that its value may be off
MOST_ROUNDING = 1e-11  # likewise, where the error of the value has been measured
OBJECTIVE_SHARE = 1e-3  # of a large objective, which then counts as its unit
CANCELLING = 1e3  # scaled multiplier from which a second evaluation must confirm the gradient
HUGE_MULTIPLIER = 1e7  # likewise, from which the rounding of J'y counts
TERM_ROUNDING, MOST_TERM_ROUNDING = 4 * EPSILON, 1e-3  # of its largest term, and in any case
NEAR = 1e-3  # scaled violation above which rounding is not worth estimating
CLEAR_FALL = 1e-6  # of the scaled objective
VALUE_ERROR = 1e-10  # relative
IPOPT_ACCEPTABLE = {"tol": 1e-6, "constr_viol_tol": 1e-2, "dual_inf_tol": 1e10, "compl_inf_tol": 1e-2}


@dataclass(frozen=True)
class Residuals:
    """An iterate whose inactive rows have zero multipliers, with its bound multipliers and its residuals."""

    iterate: Iterate
    bound_multipliers: Array
    violations: Array  # the scaled violation of each row that rounding does not explain
    scaled_error: float  # of optimality, as Ipopt measures it
    error: float  # relative to the gradients in each variable
    dual: float  # unscaled and absolute, like the next
    complementarity: float
    duality_gap: float  # the scaled sum of the products of multipliers and slacks


class Termination:
    def __init__(self, model: Model, options: Options, objective_size: float, first: Iterate) -> None:
        self._model, self._first = model, first
        self._options, self._tol, self._objective_size = options, options.tol, objective_size
        self.step_tol = UNSCALED_FACTOR * options.tol
        self.acceptable_tol = max(options.tol, self._acceptable("tol", IPOPT_ACCEPTABLE["tol"]))
        self.noise: Array | float = 0.0  # the measured error of the unscaled rows

    def violations(self, iterate: Iterate) -> Array:
        """The violation of each row that rounding does not explain."""
        violations, bounds = np.abs(iterate.violations), iterate.bounds
        if iterate.primal > NEAR or not np.count_nonzero(
            violations > np.minimum(bounds.tolerance, self._tol)
        ):
            return violations
        if self._has_run_away(iterate):
            return violations
        measured = np.minimum(self.noise * bounds.scales.rows, MOST_ROUNDING * iterate.row_terms())
        return np.maximum(violations - np.maximum(ROUNDING * iterate.row_terms(), measured), 0.0)

    def _has_run_away(self, iterate: Iterate) -> bool:
        """Far enough out, rounding explains any violation, even that of the start."""
        return iterate.violation > NEAR * max(1.0, self._first.violation) and self._is_far(iterate)

    def _is_far(self, iterate: Iterate) -> bool:
        return growth(self._first, iterate) > FAR

    def infeasible(self, iterate: Iterate) -> bool:
        return iterate.primal > 0 and not self._tolerable(iterate, self.violations(iterate))

    def feasible(self, iterate: Iterate) -> bool:
        """Whether its rows would do for a solution."""
        if iterate.primal > max(NEAR, self._tol):
            return False
        violations = self.violations(iterate)
        return largest(violations) <= self._tol and not np.count_nonzero(
            violations > iterate.bounds.tolerance
        )

    def _tolerable(self, iterate: Iterate, violations: Array) -> bool:
        bounds = iterate.bounds
        allowed = bounds.tolerance * max(1.0, ACCEPTABLE_VIOLATION / self._options.violation_tol)
        return largest(violations) <= max(NEAR, self._tol) and not np.count_nonzero(violations > allowed)

    @staticmethod
    def clear_fall(point: Evaluation) -> float:
        """By how much another point must be lower, to be worth leaving a solution for."""
        return CLEAR_FALL + VALUE_ERROR * abs(point.f)

    def nearly_solved(self, iterate: Iterate) -> bool:
        """Most iterates fail on what is known already."""
        return iterate.primal <= self._tol and self.is_small(
            iterate.dual, iterate.multipliers, iterate.gradient
        )

    def is_small(self, dual: float, multipliers: Array, gradient: Array) -> bool:
        if dual <= self._tol:
            return True
        return dual * LARGE_MULTIPLIER <= self._tol * max(largest(multipliers), largest(gradient))

    def solution(self, iterate: Iterate) -> Residuals | None:
        """The residuals if the iterate passes every test."""
        if not self.nearly_solved(iterate):
            return None
        residuals = self.examine(iterate)
        return residuals if self.solved(residuals) else None

    def solution_to_rounding(self, iterate: Iterate) -> Residuals | None:
        """Likewise, with the measured error of the gradient allowed for."""
        if (
            not self.feasible(iterate)
            or iterate.bounds.scales is not self._model.scales
            or self._is_far(iterate)
        ):
            return None
        if largest(iterate.multipliers) > CANCELLING:
            return None  # they magnify the noise of J into any gradient
        noise, least = gradient_noise(self._model, iterate)
        residuals = self.examine(least, noise)
        return residuals if self.solved(residuals) else None

    def solved(self, residuals: Residuals) -> bool:
        options = self._options
        return (
            max(residuals.scaled_error, largest(residuals.violations)) <= self._tol
            and residuals.error <= UNSCALED_FACTOR * self._tol
            and not np.count_nonzero(residuals.violations > residuals.iterate.bounds.tolerance)
            and residuals.dual <= options.dual_inf_tol
            and residuals.complementarity <= options.compl_inf_tol
        )

    def acceptable_at(self, iterate: Iterate, mu: float) -> Residuals | None:
        """`mu` is that of the barrier, whose iterates keep a distance from the bounds that are active."""
        tol = self.acceptable_tol
        near = 0 < mu <= tol or self.is_small(
            iterate.dual * self._tol / tol, iterate.multipliers, iterate.gradient
        )
        if iterate.primal > max(tol, NEAR) or not near:
            return None
        residuals = self.examine(iterate)
        return residuals if self.acceptable(residuals) else None

    def acceptable(self, residuals: Residuals) -> bool:
        """By the user's `acceptable_` options, with Ipopt's defaults for those that are not set."""
        limits = {name: self._acceptable(name, default) for name, default in IPOPT_ACCEPTABLE.items()}
        return (
            max(residuals.scaled_error, largest(residuals.violations)) <= limits["tol"]
            and residuals.error <= UNSCALED_FACTOR * limits["tol"]
            and self._within(residuals, limits)
        )

    def measure_noise(self, iterate: Iterate) -> None:
        self.noise = row_noise(self._model, iterate)

    def infeasible_everywhere(self, iterate: Iterate) -> bool:
        """For a locally infeasible point."""
        return shows_infeasibility(iterate, self.noise, strictly=True) and rows_are_convex(
            self._model, iterate, self._first
        )

    def locally_infeasible(self, iterate: Iterate) -> bool:
        self.measure_noise(iterate)
        return shows_infeasibility(iterate, self.noise)

    def last_resort(self, iterate: Iterate) -> tuple[Status, Residuals] | None:
        """What can be claimed for a point from which no step leads on."""
        if iterate.primal and iterate.bounds.scales is self._model.scales:
            self.measure_noise(iterate)
        if residuals := self.solution_to_rounding(iterate):
            return Status.SOLVED, residuals
        residuals = self.examine(iterate)
        status = self._best_claim(residuals)
        return (status, residuals) if status else None

    def _best_claim(self, residuals: Residuals) -> Status | None:
        if self.solved(residuals):
            return Status.SOLVED
        if self._options.acceptable_streak and self.acceptable(residuals):
            return Status.ACCEPTABLE
        limits = {name: self._acceptable(name, math.inf) for name in IPOPT_ACCEPTABLE}
        close = residuals.error <= ACCEPTABLE_ERROR and residuals.scaled_error <= limits["tol"]
        if (
            close
            and self._tolerable(residuals.iterate, residuals.violations)
            and self._within(residuals, limits)
        ):
            return Status.ACCEPTABLE
        return None

    def _acceptable(self, name: str, default: float) -> float:
        return getattr(self._options, f"acceptable_{name}") or default

    @staticmethod
    def _within(residuals: Residuals, limits: dict[str, float]) -> bool:
        return (
            largest(residuals.violations / residuals.iterate.bounds.scales.rows) <= limits["constr_viol_tol"]
            and residuals.dual <= limits["dual_inf_tol"]
            and residuals.complementarity <= limits["compl_inf_tol"]
        )

    def examine(self, iterate: Iterate, noise: Array | float = 0.0) -> Residuals:
        bounds, point = iterate.bounds, iterate.point
        n, scales, units = bounds.n, bounds.scales, bounds.units
        unit = bounds.scale / units.joined
        least = np.minimum(unit, 1.0)
        size = np.maximum(least, np.abs(np.concatenate((bounds.offsets(point.x), point.c))))
        size = np.where(bounds.inequality, np.minimum(size, bounds.upper - bounds.lower), size)
        y = np.concatenate((-iterate.gradient, iterate.multipliers))
        slacks = np.maximum(np.where(y > 0, iterate.upper, -iterate.lower), 0.0)
        inactive = bounds.inequality & (slacks > ACTIVE_SLACK * size)
        if np.count_nonzero(y[n:][inactive[n:]]):
            return self.examine(Iterate.at(point, bounds, np.where(inactive[n:], 0.0, y[n:])), noise)
        # A bound takes up the gradient if that leaves the smaller error.
        inactive[:n] |= (slacks[:n] > np.abs(y[:n])) & (np.abs(y[:n]) <= self._tol) & bounds.inequality[:n]
        y[inactive], slacks[inactive | ~bounds.inequality] = 0.0, 0.0
        sizes = np.abs(y)
        products = sizes * slacks
        if largest(y[n:]) > HUGE_MULTIPLIER:
            noise = noise + np.fmin(TERM_ROUNDING * point.column_sizes(sizes[n:]), MOST_TERM_ROUNDING)
        stationarity = np.maximum(np.abs(iterate.gradient + y[:n]) - noise, 0.0)
        relaxation = max(1.0, total_size(y) / (len(y) * LARGE_MULTIPLIER)) if len(y) else 1.0
        worst_product, duality_gap = largest(products), total_size(products)

        # A dual residual must be negligible in the user's units, and also over the size of its variable.
        objective_unit = scales.objective / units.objective * self._objective_size
        floor = np.minimum(
            objective_unit / unit[:n],
            max(objective_unit, OBJECTIVE_SHARE * abs(point.f)) / np.maximum(1.0, size[:n]),
        )
        df = point.gradient(np.zeros(bounds.m)) if np.count_nonzero(y[n:]) else iterate.gradient
        magnitude = np.maximum(floor, np.maximum(np.abs(df), np.abs(iterate.gradient - df)))
        products /= size
        error = max(
            largest(np.maximum(stationarity, products[:n]) / magnitude),
            largest(products[n:] * least[n:]) / max(objective_unit, largest(df * least[:n])),
        )
        if not math.isfinite(stationarity.dot(stationarity) + df.dot(df)):
            error = math.inf
        if error <= ACCEPTABLE_ERROR and largest(y[n:]) > CANCELLING and self._model.scales is scales:
            # Noise makes dependent rows look independent, and huge multipliers then balance any gradient.
            nearby = self._model.evaluate(bounds.clip_x(point.x * (1 + EPSILON))).gradient(y[n:])
            doubt = (
                np.maximum(np.abs(nearby - iterate.gradient) - noise, 0.0)
                / magnitude
                * (y[:n] == 0)
                * bounds.inequality[:n]
            )
            error = max(error, largest(doubt)) if is_finite(doubt) else math.inf
        return Residuals(
            iterate,
            y[:n],
            self.violations(iterate),
            max(largest(stationarity), worst_product) / relaxation,
            error,
            largest(stationarity * scales.variables) / abs(scales.objective),
            worst_product / abs(scales.objective),
            duality_gap,
        )
