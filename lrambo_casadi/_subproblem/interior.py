"""A predictor-corrector interior iteration on the elastic subproblem, to find its working set.

With a slack s for each row and elastic variables p, q >= 0, the subproblem in u = (d, s, p, q) is

    min  grad f . d + d'B d / 2 + nu (p + q)   with   J d - s - p + q = 0   and bounds on u.

Each finite bound has a gap t and a multiplier z. Eliminating them, and s, p and q, leaves the KKT system of
a pass with two more diagonals.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kkt.base import Factoring, Step
from .._types import Array, Mask
from .._vectors import EPSILON, is_finite, largest
from .block import block_passes
from .iterate import Iterate
from .passes import ELASTIC, HELD, Direction, Subproblem

MAX_ITERATIONS = 60
TO_BOUNDARY = 0.995  # share of the way to the nearest bound that a step may go
FIRST_SHARE = 0.1  # of the gradient, for the first multipliers; of nu, for the least of those of p and q
DUALITY_GAP = 1e-3  # relative to d'B d, at which the iteration ends
RESIDUAL = 1e-4  # share of the first residuals that may be left then
# A step this short, while this share of the residuals is left, calls for a start further inside.
JAMMED = 0.2
EARLY = 0.01
WIDENING = 30.0
MAX_WIDTH = 1e5
LEAST_SCALE = 1e-8


@dataclass(frozen=True)
class _Solution:
    change: Array  # (d, J d)
    y: Array  # multipliers of the variables and the rows
    Bd: Array
    side: Array  # 1 at an upper bound, -1 at a lower one, 0 if inactive
    elastic: Mask


@dataclass(slots=True)
class _Newton:
    step: Step
    gradient: Array  # the change of the Lagrangian's
    u: Array
    t: Array
    z: Array
    reach: float  # the step length at which a gap or a multiplier vanishes


def interior_direction(problem: Subproblem, kkt: Factoring) -> Direction:
    """Let the interior iteration find the working set, and polish its answer with block passes."""
    n, iterate = problem.n, problem.iterate
    found = _Interior(kkt, iterate, problem.bounds.inequality, problem.nu).run(problem.begin_pass)
    state = np.where(found.elastic, ELASTIC, HELD) * found.side
    polished, finished = block_passes(problem, state, found.y[n:], True)
    if finished:
        return polished
    y = found.y * (state != 0)
    gradient = iterate.gradient + problem.kkt.reverse(y[n:] - iterate.multipliers)
    return Direction(state, found.change, y, gradient, found.Bd, 0.0, bool(np.count_nonzero(found.elastic)))


class _Interior:
    def __init__(self, kkt: Factoring, iterate: Iterate, inequality: Mask, nu: float) -> None:
        self.kkt, self.inequality, self.nu = kkt, inequality, nu
        self.n, self.m = n, m = len(iterate.gradient), len(iterate.multipliers)
        lower = np.concatenate((iterate.lower, np.zeros(2 * m)))
        upper = np.concatenate((iterate.upper, np.full(2 * m, np.inf)))
        movable = np.concatenate((inequality, np.ones(2 * m, dtype=bool)))
        above, below = (movable & (upper < np.inf)).nonzero()[0], (movable & (lower > -np.inf)).nonzero()[0]
        # One entry per finite bound: sign * (edge - u[index]) = t. Those of p and q come last.
        self.index = np.concatenate((above, below))
        self.sign = np.concatenate((np.ones(len(above)), -np.ones(len(below))))
        self.edge = np.concatenate((upper[above], lower[below]))
        self.tail = slice(len(self.index) - 2 * m, None)
        self.rows = (iterate.lower[n:] > -np.inf) | (iterate.upper[n:] < np.inf)
        self.free, self.soft = inequality[:n], movable[n:] & np.tile(self.rows, 3)
        self.iterate, self.origin = iterate, np.minimum(np.maximum(0.0, lower), upper)

    def _start(self, width: float) -> float:
        """Begin at d = 0, `width` gradient steps from the bounds, with equal t z. Return t . z."""
        iterate, gamma, nu = self.iterate, self.kkt.hessian.gamma, self.nu
        self.u = self.origin.copy()
        self.y, self.gradient = iterate.multipliers, iterate.gradient
        self.Bd, self.Jd = np.zeros(self.n), np.zeros(self.m)
        force = max(FIRST_SHARE * largest(iterate.gradient * self.free), LEAST_SCALE)
        gap = max(min(force / gamma, 1 + largest(iterate.point.x)), iterate.primal)
        gap, mu = width * gap, width**2 * gap * max(force, gamma * gap)
        self.t = np.maximum(self.sign * (self.edge - self.u[self.index]), gap)
        self.z = mu / self.t
        self.z[self.tail] = np.maximum(np.concatenate((nu - self.y, nu + self.y)), FIRST_SHARE * nu)
        self.t[self.tail] = self.u[self.n + self.m :] = mu / self.z[self.tail]
        return float(self.t.dot(self.z))

    def run(self, begin_pass: Callable[[], None]) -> _Solution:
        width = 1.0
        gap = first_gap = self._start(width)
        residual, iterations, closing = 1.0, 0, np.zeros(len(self.t), dtype=bool)
        while iterations < MAX_ITERATIONS and len(self.t):
            begin_pass()
            iterations += 1
            self._factor()
            t, z = self.t, self.z
            predictor = self._newton(0.0, 0)
            alpha = min(1.0, predictor.reach)
            centring = min(1.0, (t + alpha * predictor.t).dot(z + alpha * predictor.z) / gap) ** 3
            newton = self._newton(centring * gap / len(t) - alpha * predictor.t * predictor.z, 1)
            if not is_finite(newton.u):
                break
            closing = newton.t / t < newton.z / z  # the gap shrinks faster than its multiplier
            alpha = min(1.0, TO_BOUNDARY * newton.reach)
            if alpha < JAMMED and residual > EARLY and width < MAX_WIDTH:
                width, residual = WIDENING * width, 1.0
                gap = first_gap = self._start(width)
                continue
            self._advance(newton, alpha)
            residual, gap = residual * (1 - alpha), self.t.dot(self.z)
            enough = max(DUALITY_GAP * self.u[: self.n].dot(self.Bd), EPSILON * first_gap)
            if residual <= RESIDUAL and gap <= enough:
                break
        return self._solution(closing)

    def _factor(self) -> None:
        n, m, u = self.n, self.m, self.u
        self.weight = self.z / self.t
        barrier = np.bincount(self.index, self.weight, len(u))
        self.inverse = self.soft / np.where(self.soft, barrier[n:], 1.0)
        softness = self.inverse.reshape(3, m).sum(axis=0)
        self.kkt.factor(self.free, self.rows, self.kkt.hessian.b + barrier[:n], softness)
        self.slope = np.concatenate((self.gradient + self.Bd, -self.y, self.nu - self.y, self.nu + self.y))
        self.gap_error = self.sign * (self.edge - u[self.index]) - self.t
        self.row_error = self.Jd - u[n : n + m] - u[n + m : n + 2 * m] + u[n + 2 * m :]

    def _newton(self, aim: Array | float, refinements: int) -> _Newton:
        """The Newton step towards t z = aim."""
        n, m = self.n, self.m
        wanted_z = aim / self.t
        pull = self.slope + np.bincount(
            self.index, self.sign * (wanted_z - self.weight * self.gap_error), len(self.u)
        )
        drift = pull[n:] * self.inverse
        target = (drift[2 * m :] - drift[:m] - drift[m : 2 * m] - self.row_error) * self.rows
        step = self.kkt.apply(pull[:n], np.zeros(n), target, refinements)
        du = np.concatenate(
            (step.d, np.concatenate((step.sigma, step.sigma, -step.sigma)) * self.inverse - drift)
        )
        dt = self.gap_error - self.sign * du[self.index]
        dz = wanted_z - self.z - self.weight * dt
        reach = 1 / max(EPSILON, -(dt / self.t).min(), -(dz / self.z).min())
        return _Newton(step, step.gradient - pull[:n], du, dt, dz, reach)

    def _advance(self, newton: _Newton, alpha: float) -> None:
        step = newton.step
        self.u += alpha * newton.u
        self.t += alpha * newton.t
        self.z += alpha * newton.z
        self.Bd += alpha * (step.force - step.gradient)
        self.Jd += alpha * step.Jd
        self.y, self.gradient = self.y + alpha * step.sigma, self.gradient + alpha * newton.gradient

    def _solution(self, closing: Mask) -> _Solution:
        n, m, size = self.n, self.m, len(self.u)
        side = np.sign(np.bincount(self.index, self.sign * closing, size)[: n + m])
        side[~self.inequality] = 1.0
        pushes = np.bincount(self.index, self.sign * self.z, size)[:n]
        y = np.concatenate((np.where(self.free, pushes, -self.gradient - self.Bd), self.y))
        elastic = np.zeros(n + m, dtype=bool)
        elastic[n:] = ~closing[self.tail].reshape(2, m).all(axis=0) & (np.abs(self.y) > self.nu / 2)
        side[elastic] = np.sign(y[elastic])
        return _Solution(np.concatenate((self.u[:n], self.Jd)), y, self.Bd, side, elastic)
