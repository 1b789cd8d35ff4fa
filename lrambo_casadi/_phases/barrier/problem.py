"""The two problems that barrier steps are taken on: the user's, and that of the least violation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._hessian.base import Compact
from ..._iterate import Bounds
from ..._model import Evaluation
from ..._moves import kept_from_bounds
from ..._qp.slacks import Newton, Slacks
from ..._types import Array
from ..._vectors import largest, total_size
from ..base import Tools

# Wider bounds give an inside where the rows pinch it off. The model still sees x within its own.
MARGIN, LEAST_MARGIN, MOST_MARGIN = 0.1, 1e-13, 1e-8  # the first in units of tol
FIRST_SLACK, SLACK_SHARE = 1.0, 0.25  # of a row, and its largest share of the range
MOST_FIRST_MULTIPLIER = 1e3
FOLLOW = 0.5  # share of its slack that a row must keep, if s is to take its value
DAMPING = 1e-5  # times mu: a pull towards a lone bound, or the barrier would push a flat variable away
PULL = 1e3  # the largest multiplier that the violation has at the start of restoration
PROXIMITY = 1e-2  # times the root of mu: the weight of the distance from that start


@dataclass(slots=True)
class Trial:
    point: Evaluation
    f: float
    u: Array  # (x, s), or (x, s, v)
    t: Array  # the slacks of its bounds
    barrier: float  # the term that mu multiplies
    residual: Array  # c - s - v
    violation: float


class BarrierProblem:
    """min f - mu sum(log t) with c - s = 0."""

    blocks = 1  # of unknowns with one entry for each row
    diagonal: Array | float = 0.0  # of its own terms' Hessian

    def __init__(self, tools: Tools, bounds: Bounds) -> None:
        self.tools, self.bounds, factoring = tools, bounds, tools.kkt.factoring()
        assert factoring is not None
        width = min(
            max(MARGIN * min(tools.options.tol, tools.options.violation_tol), LEAST_MARGIN), MOST_MARGIN
        )
        self.factoring, margin, free = (
            factoring,
            width * bounds.inequality,
            np.full((self.blocks - 1) * bounds.m, np.inf),
        )
        self.lower = lower = np.concatenate((bounds.lower - margin, -free))
        self.upper = upper = np.concatenate((bounds.upper + margin, free))
        self.movable = lower < upper
        self.slacks = Slacks(factoring, lower, upper, self.movable, bounds.m, self.blocks)
        self.damping = DAMPING * np.isinf(upper - lower)[self.slacks.index]

    def first(self, point: Evaluation) -> Trial:
        """s starts well inside, since one that is near its bound cuts every early step short."""
        bounds, c = self.bounds, point.c
        lower, upper = self.lower[bounds.n :], self.upper[bounds.n :]
        room = np.minimum(
            np.maximum(np.abs(bounds.violations(c)), FIRST_SLACK), SLACK_SHARE * (upper - lower)
        )
        s = np.minimum(np.maximum(kept_from_bounds(c, lower, upper), lower + room), upper - room)
        return self.measured(point, point.f, c, np.concatenate((point.x, s)))

    def least_squares_multipliers(self, here: Trial, z: Array) -> Array:
        """The y that minimises the Lagrangian's gradient in u; or 0, if it is too large to be trusted."""
        n, slacks, zero = self.bounds.n, self.slacks, np.zeros(self.bounds.m)
        if not np.count_nonzero(slacks.rows):
            return zero
        self.tools.check_limits()
        gradient = self.gradient(here, zero) + slacks.gather(z)
        has_slack = (self.movable[n:] & slacks.rows).astype(np.float64)
        self.tools.kkt.move_to(here.point, self.tools.hessian.diagonal())
        self.factoring.factor(slacks.free, slacks.rows, np.ones(n), has_slack)
        y = self.factoring.apply(gradient[:n], np.zeros(n), -has_slack * gradient[n:], 0).sigma
        y = y * np.isfinite(np.where(y > 0, self.upper[n:], self.lower[n:]))  # only a bound can push
        return y if largest(y) <= MOST_FIRST_MULTIPLIER else zero

    def trial(self, u: Array, near: Evaluation) -> Trial:
        self.tools.check_limits()
        bounds, n = self.bounds, self.bounds.n
        point = self.tools.model.evaluate(bounds.clip_x(u[:n]))
        f, c, margin = point.f, point.c, u[:n] - point.x
        if np.count_nonzero(margin):
            rise, change = near.slopes(margin)  # the model as it would be in the margin
            f, c = f + rise, c + change
        self._follow_rows(c, u[n:])
        return self.measured(point, f, c, u)

    def _follow_rows(self, c: Array, s: Array) -> None:
        """A curved row that stays well inside its bounds is not violated."""
        n = self.bounds.n
        if not self.bounds.only_equalities:
            lower, upper = self.lower[n:], self.upper[n:]
            inside = (c - lower >= FOLLOW * (s - lower)) & (upper - c >= FOLLOW * (upper - s))
            np.copyto(s, c, where=inside & self.movable[n:])

    def measured(self, point: Evaluation, f: float, c: Array, u: Array) -> Trial:
        return self._trial(point, f, u, c - u[self.bounds.n :])

    def _trial(self, point: Evaluation, f: float, u: Array, residual: Array) -> Trial:
        t, residual = self.slacks.at(u), residual * self.slacks.rows
        barrier = float(self.damping.dot(t) - np.log(t).sum())
        return Trial(point, f if point.finite else math.nan, u, t, barrier, residual, total_size(residual))

    def gradient(self, here: Trial, y: Array) -> Array:
        """Of the Lagrangian in u, without the bounds."""
        return np.concatenate((here.point.gradient(y), -y))

    def slope(self, here: Trial, gradient: Array, y: Array, newton: Newton) -> float:
        """That of f along the step."""
        return float(gradient[: self.bounds.n].dot(newton.step.d) - y.dot(newton.step.Jd))

    def hessian(self, point: Evaluation, y: Array) -> Compact:
        """An exact one stays in use: this method has no other to fall back on."""
        return self.tools.hessian.exact_at(point, y) or self.tools.hessian.at(point, y)


class FeasibilityProblem(BarrierProblem):
    """min rho |v|^2 / 2 + zeta |(x - x0) / size|^2 / 2 - mu sum(log t) with c - s - v = 0."""

    blocks = 2
    diagonal: Array

    def begin(self, start: Trial, mu: float) -> Trial:
        self._centre, self._rho = (
            np.concatenate((start.u, np.zeros(self.bounds.m))),
            PULL / largest(start.residual),
        )
        self.set_weight(mu)
        return self.trial(np.concatenate((start.u, start.residual)), start.point)

    def set_weight(self, mu: float) -> None:
        n, m = self.bounds.n, self.bounds.m
        proximal = PROXIMITY * math.sqrt(mu) / self.bounds.sizes(self._centre[:n]) ** 2
        self.diagonal = np.concatenate((proximal, np.zeros(m), np.full(m, self._rho)))

    def with_rows_met(self, here: Trial) -> Trial:
        """v takes up the residual."""
        n, m, c, u = self.bounds.n, self.bounds.m, here.point.c, here.u.copy()
        u[n + m :] = (c - u[n : n + m]) * self.slacks.rows
        return self.measured(here.point, here.f, c, u)

    def _follow_rows(self, c: Array, s: Array) -> None:
        return None

    def measured(self, point: Evaluation, f: float, c: Array, u: Array) -> Trial:
        (s, v), move = u[self.bounds.n :].reshape(2, -1), u - self._centre
        return self._trial(point, float(move.dot(self.diagonal * move)) / 2, u, c - s - v)

    def gradient(self, here: Trial, y: Array) -> Array:
        return np.concatenate((here.point.reverse(y), -y, -y)) + self.diagonal * (here.u - self._centre)

    def slope(self, here: Trial, gradient: Array, y: Array, newton: Newton) -> float:
        return float(newton.u.dot(self.diagonal * (here.u - self._centre)))

    def hessian(self, point: Evaluation, y: Array) -> Compact:
        hessian = self.tools.hessian
        return hessian.exact_at(point, y, objective=0.0) or hessian.compact
