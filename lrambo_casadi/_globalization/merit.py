"""Merit functions, restricted to the line from an iterate along a direction."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from .._iterate import Bounds, Iterate
from .._model import Evaluation
from .._qp.passes import Direction
from .._types import Array
from .._vectors import largest

DESCENT_SHARE = 0.5  # of d'B d, which the slope must reach
MULTIPLIER_COVER = 2.0  # times |sigma|'|r|, which the slope must reach on top
FIRST_PENALTY_SHARE = 0.1  # of 1 / delta, far from a solution
PENALTY_EXCESS = 4.0  # a penalty this many times above its need may fall
ALLOWANCE_GROWTH = math.sqrt(2)  # makes each fall rarer than the last


class Merit(Protocol):
    def aim(
        self, iterate: Iterate, direction: Direction, objective_slope: float, Jd: Array
    ) -> tuple[float, float]:
        """Choose penalties that make the direction descend; return the value and slope at its start."""

    def along(
        self, alpha: float, point: Evaluation, objective_slope: float, Jd: Array
    ) -> tuple[float, float]:
        """The value and the slope at step length alpha, which leads to `point`."""


class AugmentedLagrangian:
    """f + (lambda + sigma)'r + sum(rho r^2) / 2 with r = c - s, searched in x and in the slacks s.

    It descends even for rho = 0, but the change of the multipliers moves it by sigma'r. The penalties
    rise until the slope outweighs that.
    """

    def __init__(self, bounds: Bounds) -> None:
        self._bounds = bounds
        self._rho = np.zeros(bounds.m)
        self._allowance = 1.0

    def aim(
        self, iterate: Iterate, direction: Direction, objective_slope: float, Jd: Array
    ) -> tuple[float, float]:
        bounds, point, n = self._bounds, iterate.point, self._bounds.n
        self._y = y = direction.y[n:]
        r, dr = iterate.violations, Jd
        if direction.delta is not None and not np.count_nonzero(self._rho):
            # A stabilised step is one on an augmented Lagrangian with rho = 1 / delta (Gill and Robinson).
            first = FIRST_PENALTY_SHARE * min(1.0, iterate.kkt_error)
            self._rho = first / np.where(direction.delta > 0, direction.delta, np.inf)
        if not bounds.only_equalities:
            # The slacks start where they minimise the merit function.
            self._s = s = bounds.clip_c(point.c + y / np.where(self._rho > 0, self._rho, np.inf))
            # The slack of an active row heads for its bound, even if an inexact step falls short. The others
            # stay minimisers, so that a curved row costs nothing while it is met.
            self._side = side = direction.working_set[n:]
            self._ds = np.where(side, np.where(side > 0, bounds.c_upper, bounds.c_lower) - s, 0.0)
            r, dr = point.c - s, Jd - self._ds
        slope = objective_slope + y.dot(dr)
        cover = MULTIPLIER_COVER * np.abs(y - iterate.multipliers).dot(np.abs(r))
        decrease = -r * dr
        self._adapt(slope + DESCENT_SHARE * abs(direction.change[:n].dot(direction.Bd)) + cover, decrease)
        return point.f + float(r.dot(y) + (self._rho * r).dot(r) / 2), float(slope - self._rho.dot(decrease))

    def _adapt(self, need: float, decrease: Array) -> None:
        """Make rho . decrease at least `need`."""
        rho, useful = self._rho, np.maximum(decrease, 0.0)
        total = useful.dot(useful)
        if not total > 0:
            return
        least = useful * (max(need, 0.0) / total)  # the shortest rho that would do
        if largest(rho) > PENALTY_EXCESS * self._allowance:
            level = least + self._allowance
            falling = rho > PENALTY_EXCESS * level
            if np.count_nonzero(falling):
                rho = np.where(falling, np.sqrt(rho * level), rho)
                self._allowance *= ALLOWANCE_GROWTH
        if need > rho.dot(decrease):
            rho = np.maximum(rho, least)
            rho += useful * (max(need - rho.dot(decrease), 0.0) / total)
        self._rho = rho

    def along(
        self, alpha: float, point: Evaluation, objective_slope: float, Jd: Array
    ) -> tuple[float, float]:
        s, dr = self._bounds.clip_c(point.c), Jd
        if not self._bounds.only_equalities:
            s, dr = np.where(self._side, self._s + alpha * self._ds, s), Jd - self._ds
        r = point.c - s
        pull = self._rho * r
        value = point.f + float(r.dot(self._y) + r.dot(pull) / 2)
        return value, objective_slope + float((self._y + pull).dot(dr))


class ExactPenalty:
    """f + weight * (the 1-norm of the violation)."""

    def __init__(self, bounds: Bounds, weight: float) -> None:
        self._bounds, self.weight = bounds, weight

    def aim(
        self, iterate: Iterate, direction: Direction, objective_slope: float, Jd: Array
    ) -> tuple[float, float]:
        """The slope is the linear model's change over the step, which by convexity bounds the true one."""
        point = iterate.point
        violation, left = self._bounds.total_violation(point.c), self._bounds.total_violation(point.c + Jd)
        return point.f + self.weight * violation, objective_slope + self.weight * (left - violation)

    def along(
        self, alpha: float, point: Evaluation, objective_slope: float, Jd: Array
    ) -> tuple[float, float]:
        violations = self._bounds.violations(point.c)
        signs = np.sign(violations)
        return point.f + self.weight * signs.dot(violations), objective_slope + self.weight * signs.dot(Jd)
