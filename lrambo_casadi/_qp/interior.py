"""A predictor-corrector interior iteration on the elastic subproblem, to find its working set.

With a slack s for each row and elastic variables p, q >= 0, the subproblem in u = (d, s, p, q) is

    min  grad f . d + d'B d / 2 + penalty (p + q)   with   J d - s - p + q = 0   and bounds on u.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._iterate import Iterate
from .._kkt.base import Factoring
from .._types import Array, Mask
from .._vectors import EPSILON, is_finite, largest
from .block import block_passes
from .passes import ACTIVE, ELASTIC, Direction, Subproblem
from .slacks import Newton, Slacks

MAX_ITERATIONS = 60
TO_BOUNDARY = 0.995  # share of the way to the nearest bound that a step may go
FIRST_SHARE = 0.1  # of the gradient, for the first multipliers; of penalty, for the least of those of p and q
DUALITY_GAP = 1e-3  # relative to d'B d, at which the iteration ends
RESIDUAL = 1e-4  # share of the first residuals that may be left then
# A step this short, while this share of the residuals is left, calls for a start further inside.
TOO_SHORT = 0.2
EARLY = 0.01
WIDENING = 30.0
MAX_WIDTH = 1e5
PINNED = 0.1  # share of penalty from which multipliers count as having drifted
LEAST_SCALE = 1e-8


@dataclass(frozen=True)
class _Solution:
    change: Array  # (d, J d)
    y: Array  # multipliers of the variables and the rows
    Bd: Array
    side: Array  # 1 at an upper bound, -1 at a lower one, 0 if inactive
    elastic: Mask


def interior_direction(problem: Subproblem, kkt: Factoring) -> Direction:
    """Let the interior iteration find the working set. Block passes mostly confirm it."""
    n, iterate = problem.n, problem.iterate
    found = _Interior(kkt, iterate, problem.bounds.inequality, problem.penalty, problem.tolerance[n:]).run(
        problem.begin_pass
    )
    working_set = np.where(found.elastic, ELASTIC, ACTIVE) * found.side
    # Where a row pins a variable to its bound, there is no inside, and the multipliers drift to the penalty.
    base = found.y[n:] * (largest(found.y[n:]) < PINNED * problem.penalty)
    polished, finished = block_passes(problem, working_set, base, True)
    if finished:
        return polished
    y = found.y * (working_set != 0)
    gradient = iterate.gradient + problem.kkt.reverse(y[n:] - iterate.multipliers)
    elastic = bool(np.count_nonzero(found.elastic))
    return Direction(working_set, found.change, y, gradient, found.Bd, 0.0, elastic)


class _Interior:
    def __init__(
        self, kkt: Factoring, iterate: Iterate, inequality: Mask, penalty: float, tolerance: Array
    ) -> None:
        self._tolerance = tolerance
        self.kkt, self.inequality, self.penalty = kkt, inequality, penalty
        self.n, self.m = len(iterate.gradient), len(iterate.multipliers)
        m = self.m
        lower = np.concatenate((iterate.lower, np.zeros(2 * m)))
        upper = np.concatenate((iterate.upper, np.full(2 * m, np.inf)))
        movable = np.concatenate((inequality, np.ones(2 * m, dtype=bool)))
        self.slacks = Slacks(kkt, lower, upper, movable, m, blocks=3)
        self.tail = slice(len(self.slacks.index) - 2 * m, None)
        self.iterate, self.origin = iterate, np.minimum(np.maximum(0.0, lower), upper)

    def _start(self, width: float) -> float:
        """Begin at d = 0, `width` gradient steps from the bounds, with equal t z. Return t . z."""
        iterate, slacks, gamma, penalty = self.iterate, self.slacks, self.kkt.hessian.gamma, self.penalty
        self.u = self.origin.copy()
        self.y, self.gradient = iterate.multipliers, iterate.gradient
        self.Bd, self.Jd = np.zeros(self.n), np.zeros(self.m)
        z = max(FIRST_SHARE * largest(iterate.gradient * slacks.free), LEAST_SCALE)
        t = max(min(z / gamma, 1 + largest(iterate.point.x)), iterate.primal)
        t, mu = width * t, width**2 * t * max(z, gamma * t)
        slacks.t = np.maximum(slacks.at(self.u), t)
        slacks.z = mu / slacks.t
        slacks.z[self.tail] = np.maximum(
            np.concatenate((penalty - self.y, penalty + self.y)), FIRST_SHARE * penalty
        )
        slacks.t[self.tail] = self.u[self.n + self.m :] = mu / slacks.z[self.tail]
        return float(slacks.t.dot(slacks.z))

    def run(self, begin_pass: Callable[[], None]) -> _Solution:
        width, slacks = 1.0, self.slacks
        gap = first_gap = self._start(width)
        residual, iterations, closing = 1.0, 0, np.zeros(len(slacks.t), dtype=bool)
        while iterations < MAX_ITERATIONS and len(slacks.t):
            begin_pass()
            iterations += 1
            slacks.factor()
            t, z, errors = slacks.t, slacks.z, self._errors()
            predictor = slacks.newton(*errors, 0.0, 0)
            mu, second_order = slacks.corrector(predictor)
            newton = slacks.newton(*errors, mu - second_order, 1)
            if not is_finite(newton.u):
                break
            closing = newton.t / t < newton.z / z  # the slack shrinks faster than its multiplier
            alpha = min(1.0, TO_BOUNDARY * newton.reach)
            if alpha < TOO_SHORT and residual > EARLY and width < MAX_WIDTH:
                width, residual = WIDENING * width, 1.0
                gap = first_gap = self._start(width)
                continue
            self._advance(newton, alpha)
            residual, gap = residual * (1 - alpha), slacks.t.dot(slacks.z)
            enough = max(DUALITY_GAP * abs(self.u[: self.n].dot(self.Bd)), EPSILON * first_gap)
            if residual <= RESIDUAL and gap <= enough:
                break
        return self._solution(closing)

    def _errors(self) -> tuple[Array, Array, Array]:
        """Those of stationarity, of the rows and of the slacks."""
        n, m, u, exact = self.n, self.m, self.u, self.kkt.hessian.exact
        if exact is not None:
            self.Bd = exact.dot(u[:n])  # the factorisation may have raised the shift
        slope = np.concatenate(
            (self.gradient + self.Bd, -self.y, self.penalty - self.y, self.penalty + self.y)
        )
        row_error = self.Jd - u[n : n + m] - u[n + m : n + 2 * m] + u[n + 2 * m :]
        return slope, row_error, self.slacks.at(u) - self.slacks.t

    def _advance(self, newton: Newton, alpha: float) -> None:
        step = newton.step
        self.u += alpha * newton.u
        self.slacks.t += alpha * newton.t
        self.slacks.z += alpha * newton.z
        self.Bd += alpha * (step.dual_residual - step.gradient)
        self.Jd += alpha * step.Jd
        self.y, self.gradient = self.y + alpha * step.sigma, self.gradient + alpha * newton.gradient

    def _solution(self, closing: Mask) -> _Solution:
        n, m, slacks = self.n, self.m, self.slacks
        side = np.sign(slacks.gather(closing.astype(float))[: n + m])
        side[~self.inequality] = 1.0
        y = np.concatenate(
            (np.where(slacks.free, slacks.gather(slacks.z)[:n], -self.gradient - self.Bd), self.y)
        )
        elastic = np.zeros(n + m, dtype=bool)
        elastic[n:] = ~closing[self.tail].reshape(2, m).all(axis=0) & (np.abs(self.y) > self.penalty / 2)
        elastic[n:] &= np.abs(self.u[n + m : n + 2 * m] - self.u[n + 2 * m :]) > self._tolerance
        side[elastic] = np.sign(y[elastic])
        return _Solution(np.concatenate((self.u[:n], self.Jd)), y, self.Bd, side, elastic)
