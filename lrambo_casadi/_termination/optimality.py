"""When a point counts as feasible, and when as a solution."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._iterate import Iterate
from .._model import Model
from .._options.declaration import Options
from .._status import Status
from .._types import Array
from .._vectors import EPSILON, is_finite, largest, total_size
from .infeasibility import row_noise, shows_infeasibility

LARGE_MULTIPLIER = 100.0  # Ipopt's s_max: a larger mean multiplier relaxes the scaled test
UNSCALED_FACTOR = 100.0  # the optimality error may be this many times tol
ACCEPTABLE_VIOLATION = 1e-6
ACCEPTABLE_ERROR = 1e-4
ACTIVE_GAP = 1e-4  # a row or variable further from its bound than this, relative to its size, is inactive
ROUNDING = 16 * EPSILON  # share of a row's largest term that its value may be off
MOST_ROUNDING = 1e-11  # likewise, where the error of the value has been measured
SMALLEST_UNIT = 1e-4  # a smaller variable is judged as if it had this size
OBJECTIVE_SHARE = 1e-3  # of a large objective, which then counts as its unit
CANCELLING = 1e3  # scaled multiplier from which a second evaluation must confirm the gradient
NEAR = 1e-3  # scaled violation above which rounding is not worth estimating
FAR = 1e12  # growth over a solve that counts as running away
IPOPT_ACCEPTABLE = {"tol": 1e-6, "constr_viol_tol": 1e-2, "dual_inf_tol": 1e10, "compl_inf_tol": 1e-2}


@dataclass(frozen=True)
class Residuals:
    """An iterate whose inactive rows have zero multipliers, with its bound multipliers and its residuals."""

    iterate: Iterate
    bound_multipliers: Array
    violations: Array  # the scaled violation of each row that rounding does not explain
    scaled_error: float  # of optimality, as Ipopt measures it
    error: float  # relative to the forces on each variable
    dual: float  # unscaled and absolute, like the next
    complementarity: float


class Termination:
    def __init__(self, model: Model, options: Options, objective_size: float, first: Iterate) -> None:
        self._model, self._first = model, first
        self._options, self._tol, self._objective_size = options, options.tol, objective_size
        self.noise: Array | float = 0.0  # the measured error of the unscaled rows

    def violations(self, iterate: Iterate) -> Array:
        """The violation of each row that rounding does not explain."""
        violations, point, bounds = np.abs(iterate.violations), iterate.point, iterate.bounds
        if iterate.primal > NEAR or not np.count_nonzero(
            violations > np.minimum(bounds.tolerance, self._tol)
        ):
            return violations
        if self._has_run_away(iterate):
            return violations
        if iterate.terms is None:
            iterate.terms = np.fmax(point.row_sizes(np.abs(point.x)), np.abs(point.c))
        measured = np.minimum(self.noise * bounds.scales.rows, MOST_ROUNDING * iterate.terms)
        return np.maximum(violations - np.maximum(ROUNDING * iterate.terms, measured), 0.0)

    def _has_run_away(self, iterate: Iterate) -> bool:
        """Far enough out, rounding explains any violation, even that of the start."""
        first = self._first
        if iterate.violation <= NEAR * max(1.0, first.violation):
            return False
        now, then = (largest(each.point.x / each.bounds.scales.variables) for each in (iterate, first))
        return now > FAR * (1 + then)

    def infeasible(self, iterate: Iterate) -> bool:
        return iterate.primal > 0 and not self._tolerable(iterate, self.violations(iterate))

    def _tolerable(self, iterate: Iterate, violations: Array) -> bool:
        bounds = iterate.bounds
        allowed = bounds.tolerance * max(1.0, ACCEPTABLE_VIOLATION / self._options.violation_tol)
        return largest(violations) <= max(NEAR, self._tol) and not np.count_nonzero(violations > allowed)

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

    def solved(self, residuals: Residuals) -> bool:
        options = self._options
        return (
            max(residuals.scaled_error, largest(residuals.violations)) <= self._tol
            and residuals.error <= UNSCALED_FACTOR * self._tol
            and not np.count_nonzero(residuals.violations > residuals.iterate.bounds.tolerance)
            and residuals.dual <= options.dual_inf_tol
            and residuals.complementarity <= options.compl_inf_tol
        )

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

    def locally_infeasible(self, iterate: Iterate) -> bool:
        return shows_infeasibility(iterate, self.noise)

    def last_resort(self, iterate: Iterate) -> tuple[Status, Residuals] | None:
        """What can be claimed for a point from which no step leads on."""
        if iterate.primal and iterate.bounds.scales is self._model.scales:
            self.measure_noise(iterate)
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

    def examine(self, iterate: Iterate) -> Residuals:
        bounds, point = iterate.bounds, iterate.point
        n, scales, units = bounds.n, bounds.scales, bounds.units
        unit = bounds.scale / units.joined
        least = np.minimum(unit, 1.0)
        size = np.maximum(least, np.abs(iterate.values))
        y = np.concatenate((iterate.bound_multipliers(), iterate.multipliers))
        slacks = np.maximum(np.where(y > 0, iterate.upper, -iterate.lower), 0.0)
        inactive = bounds.inequality & (slacks > ACTIVE_GAP * size)
        if np.count_nonzero(y[n:][inactive[n:]]):
            return self.examine(Iterate.at(point, bounds, np.where(inactive[n:], 0.0, y[n:])))
        y[inactive], slacks[inactive | ~bounds.inequality] = 0.0, 0.0
        stationarity, sizes = np.abs(iterate.gradient + y[:n]), np.abs(y)
        slack = sizes * slacks
        relaxation = max(1.0, total_size(y) / (len(y) * LARGE_MULTIPLIER)) if len(y) else 1.0
        worst_slack = largest(slack)

        # A force is negligible if it is so in the user's units, and also over the size of its variable.
        objective_unit = scales.objective / units.objective * self._objective_size
        floor = np.minimum(
            objective_unit * np.maximum(1 / unit[:n], SMALLEST_UNIT),
            max(objective_unit, OBJECTIVE_SHARE * abs(point.f)) / np.maximum(1.0, size[:n]),
        )
        df = point.gradient(np.zeros(bounds.m)) if np.count_nonzero(y[n:]) else iterate.gradient
        force = np.maximum(floor, np.maximum(np.abs(df), np.abs(iterate.gradient - df)))
        slack /= size
        error = max(
            largest(np.maximum(stationarity, slack[:n]) / force),
            largest(slack[n:] * least[n:]) / max(objective_unit, largest(df * least[:n])),
        )
        if not math.isfinite(stationarity.dot(stationarity) + df.dot(df)):
            error = math.inf
        if error <= ACCEPTABLE_ERROR and largest(y[n:]) > CANCELLING and self._model.scales is scales:
            # Noise makes dependent rows look independent, and huge multipliers then balance any force.
            nearby = self._model.evaluate(bounds.clip_x(point.x * (1 + EPSILON))).gradient(y[n:])
            doubt = np.abs(nearby - iterate.gradient) / force * (y[:n] == 0) * bounds.inequality[:n]
            error = max(error, largest(doubt)) if is_finite(doubt) else math.inf
        return Residuals(
            iterate,
            y[:n],
            self.violations(iterate),
            max(largest(stationarity), worst_slack) / relaxation,
            error,
            largest(stationarity * scales.variables) / abs(scales.objective),
            worst_slack / abs(scales.objective),
        )
