"""When a point counts as a solution, and which point a solve returns if none does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._status import Status
from .._subproblem.iterate import Bounds, Iterate
from .._types import Array
from .._vectors import largest

LARGE_MULTIPLIER = 100.0  # Ipopt's s_max: a larger mean multiplier relaxes the scaled test
UNSCALED_FACTOR = 100.0  # the unscaled optimality error may be this many times tol
ACCEPTABLE_VIOLATION = 1e-6
ACCEPTABLE_ERROR = 1e-4
ACTIVE_GAP = 1e-4  # a row or variable further from its bound than this, relative to its size, is inactive


@dataclass(frozen=True)
class Verdict:
    """An iterate whose inactive rows have zero multipliers, with its bound multipliers and its residuals."""

    iterate: Iterate
    bound_multipliers: Array
    scaled_error: float  # as Ipopt measures it
    violation: float  # unscaled, relative to max(1, |g|)
    error: float  # unscaled, relative to the forces on each variable


class Judge:
    def __init__(
        self, first: Iterate, bounds: Bounds, objective_scale: float, tol: float, violation_tol: float
    ) -> None:
        self._bounds, self._objective_scale = bounds, objective_scale
        self._tol, self._violation_tol = tol, violation_tol
        self._tolerated = max(violation_tol, ACCEPTABLE_VIOLATION)
        self.best = first  # feasible with the least objective, or else the least infeasible
        self.closest = first  # with the least residuals

    def remember(self, iterate: Iterate) -> None:
        if self._rank(iterate) <= self._rank(self.best):
            self.best = iterate
        if iterate.distance <= self.closest.distance:
            self.closest = iterate

    def _rank(self, iterate: Iterate) -> tuple[float, float]:
        return max(iterate.violation, self._tolerated), iterate.point.f

    def infeasible(self, iterate: Iterate) -> bool:
        if iterate.violation <= self._tolerated:
            return False
        return (
            largest(iterate.excess / np.maximum(self._bounds.row_scale, np.abs(iterate.point.c)))
            > self._tolerated
        )

    def solution(self, iterate: Iterate) -> Verdict | None:
        """The verdict if the iterate passes every test. Most iterates fail on what is known already."""
        if iterate.primal > self._tol:
            return None
        if iterate.dual > self._tol:
            force = max(largest(iterate.multipliers), largest(iterate.gradient))
            if iterate.dual * LARGE_MULTIPLIER > self._tol * force:
                return None
        verdict = self.examine(iterate)
        return verdict if self.status(verdict) is Status.SOLVED else None

    def status(self, verdict: Verdict) -> Status | None:
        if (
            verdict.scaled_error <= self._tol
            and verdict.violation <= self._violation_tol
            and verdict.error <= UNSCALED_FACTOR * self._tol
        ):
            return Status.SOLVED
        if verdict.violation <= ACCEPTABLE_VIOLATION and verdict.error <= ACCEPTABLE_ERROR:
            return Status.ACCEPTABLE
        return None

    def examine(self, iterate: Iterate) -> Verdict:
        bounds, point, unit = self._bounds, iterate.point, self._objective_scale
        n = bounds.n
        size = np.maximum(bounds.scale, np.abs(iterate.values))  # max(1, |value|) when unscaled
        y = np.concatenate((iterate.bound_multipliers(), iterate.multipliers))
        inactive = self._gaps(iterate, y) > ACTIVE_GAP * size
        if np.count_nonzero(y[n:][inactive[n:]]):
            multipliers = np.where(inactive[n:], 0.0, y[n:])
            return self.examine(Iterate(point, multipliers, point.gradient(multipliers), bounds))
        y[inactive] = 0.0
        z, gaps, sizes = y[:n], self._gaps(iterate, y), np.abs(y)
        gaps[inactive] = 0.0
        stationarity = np.abs(iterate.gradient + z)
        slack = sizes * gaps

        relaxation = max(1.0, sizes.sum() / (len(y) * LARGE_MULTIPLIER)) if len(y) else 1.0
        primal = largest(iterate.excess / np.maximum(bounds.row_scale, 1.0))
        scaled_error = max(primal, max(largest(stationarity), largest(slack)) / relaxation)

        df = point.gradient(np.zeros(bounds.m)) if np.count_nonzero(y[n:]) else iterate.gradient
        force = np.maximum(unit, np.maximum(np.abs(df), np.abs(iterate.gradient - df)))
        slack *= bounds.scale / size
        error = max(
            largest(np.maximum(stationarity, slack[:n]) / force), largest(slack[n:]) / max(unit, largest(df))
        )
        return Verdict(iterate, z, scaled_error, largest(iterate.excess / size[n:]), error)

    def _gaps(self, iterate: Iterate, y: Array) -> Array:
        """The distance to the bound that the sign of each multiplier names."""
        gaps = np.maximum(np.where(y > 0, iterate.upper, -iterate.lower), 0.0)
        return np.where(self._bounds.inequality, gaps, 0.0)
