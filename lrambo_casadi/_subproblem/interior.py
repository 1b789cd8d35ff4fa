"""A predictor-corrector interior iteration on the elastic subproblem, to find its working set.

With a slack s for each row and elastic variables p, q >= 0, the subproblem in u = (d, s, p, q) is

    min  grad f . d + d'B d / 2 + nu (p + q)   with   J d - s - p + q = 0   and bounds on u.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kkt.base import Factoring
from .._types import Array, Mask
from .._vectors import EPSILON, is_finite, largest
from .block import block_passes
from .gaps import Gaps, Newton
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
PINNED = 0.1  # share of nu from which multipliers count as having drifted
LEAST_SCALE = 1e-8


@dataclass(frozen=True)
class _Solution:
    change: Array  # (d, J d)
    y: Array  # multipliers of the variables and the rows
    Bd: Array
    side: Array  # 1 at an upper bound, -1 at a lower one, 0 if inactive
    elastic: Mask


def interior_direction(problem: Subproblem, kkt: Factoring) -> tuple[Direction, bool]:
    """Let the interior iteration find the working set. Also returns whether block passes confirm it."""
    n, iterate = problem.n, problem.iterate
    found = _Interior(kkt, iterate, problem.bounds.inequality, problem.nu, problem.tolerance[n:]).run(
        problem.begin_pass
    )
    state = np.where(found.elastic, ELASTIC, HELD) * found.side
    # Where a row pins a variable to its bound, there is no inside, and the multipliers drift up to the price.
    base = found.y[n:] * (largest(found.y[n:]) < PINNED * problem.nu)
    polished, finished = block_passes(problem, state, base, True)
    if finished:
        return polished, True
    y = found.y * (state != 0)
    gradient = iterate.gradient + problem.kkt.reverse(y[n:] - iterate.multipliers)
    elastic = bool(np.count_nonzero(found.elastic))
    return Direction(state, found.change, y, gradient, found.Bd, 0.0, elastic), False


class _Interior:
    def __init__(
        self, kkt: Factoring, iterate: Iterate, inequality: Mask, nu: float, tolerance: Array
    ) -> None:
        self._tolerance = tolerance
        self.kkt, self.inequality, self.nu = kkt, inequality, nu
        self.n, self.m = len(iterate.gradient), len(iterate.multipliers)
        m = self.m
        lower = np.concatenate((iterate.lower, np.zeros(2 * m)))
        upper = np.concatenate((iterate.upper, np.full(2 * m, np.inf)))
        movable = np.concatenate((inequality, np.ones(2 * m, dtype=bool)))
        self.gaps = Gaps(kkt, lower, upper, movable, m, blocks=3)
        self.tail = slice(len(self.gaps.index) - 2 * m, None)
        self.iterate, self.origin = iterate, np.minimum(np.maximum(0.0, lower), upper)

    def _start(self, width: float) -> float:
        """Begin at d = 0, `width` gradient steps from the bounds, with equal t z. Return t . z."""
        iterate, gaps, gamma, nu = self.iterate, self.gaps, self.kkt.hessian.gamma, self.nu
        self.u = self.origin.copy()
        self.y, self.gradient = iterate.multipliers, iterate.gradient
        self.Bd, self.Jd = np.zeros(self.n), np.zeros(self.m)
        force = max(FIRST_SHARE * largest(iterate.gradient * gaps.free), LEAST_SCALE)
        gap = max(min(force / gamma, 1 + largest(iterate.point.x)), iterate.primal)
        gap, mu = width * gap, width**2 * gap * max(force, gamma * gap)
        gaps.t = np.maximum(gaps.at(self.u), gap)
        gaps.z = mu / gaps.t
        gaps.z[self.tail] = np.maximum(np.concatenate((nu - self.y, nu + self.y)), FIRST_SHARE * nu)
        gaps.t[self.tail] = self.u[self.n + self.m :] = mu / gaps.z[self.tail]
        return float(gaps.t.dot(gaps.z))

    def run(self, begin_pass: Callable[[], None]) -> _Solution:
        width, gaps = 1.0, self.gaps
        gap = first_gap = self._start(width)
        residual, iterations, closing = 1.0, 0, np.zeros(len(gaps.t), dtype=bool)
        while iterations < MAX_ITERATIONS and len(gaps.t):
            begin_pass()
            iterations += 1
            gaps.factor()
            t, z, errors = gaps.t, gaps.z, self._errors()
            predictor = gaps.newton(*errors, 0.0, 0)
            alpha = min(1.0, predictor.primal_reach, predictor.dual_reach)
            centring = min(1.0, (t + alpha * predictor.t).dot(z + alpha * predictor.z) / gap) ** 3
            newton = gaps.newton(*errors, centring * gap / len(t) - alpha * predictor.t * predictor.z, 1)
            if not is_finite(newton.u):
                break
            closing = newton.t / t < newton.z / z  # the gap shrinks faster than its multiplier
            alpha = min(1.0, TO_BOUNDARY * min(newton.primal_reach, newton.dual_reach))
            if alpha < JAMMED and residual > EARLY and width < MAX_WIDTH:
                width, residual = WIDENING * width, 1.0
                gap = first_gap = self._start(width)
                continue
            self._advance(newton, alpha)
            residual, gap = residual * (1 - alpha), gaps.t.dot(gaps.z)
            enough = max(DUALITY_GAP * abs(self.u[: self.n].dot(self.Bd)), EPSILON * first_gap)
            if residual <= RESIDUAL and gap <= enough:
                break
        return self._solution(closing)

    def _errors(self) -> tuple[Array, Array, Array]:
        """Those of stationarity, of the rows and of the gaps."""
        n, m, u, exact = self.n, self.m, self.u, self.kkt.hessian.exact
        if exact is not None:
            self.Bd = exact.dot(u[:n])  # the factorisation may have raised the shift
        slope = np.concatenate((self.gradient + self.Bd, -self.y, self.nu - self.y, self.nu + self.y))
        row_error = self.Jd - u[n : n + m] - u[n + m : n + 2 * m] + u[n + 2 * m :]
        return slope, row_error, self.gaps.at(u) - self.gaps.t

    def _advance(self, newton: Newton, alpha: float) -> None:
        step = newton.step
        self.u += alpha * newton.u
        self.gaps.t += alpha * newton.t
        self.gaps.z += alpha * newton.z
        self.Bd += alpha * (step.force - step.gradient)
        self.Jd += alpha * step.Jd
        self.y, self.gradient = self.y + alpha * step.sigma, self.gradient + alpha * newton.gradient

    def _solution(self, closing: Mask) -> _Solution:
        n, m, gaps = self.n, self.m, self.gaps
        side = np.sign(gaps.gather(closing.astype(float))[: n + m])
        side[~self.inequality] = 1.0
        y = np.concatenate((np.where(gaps.free, gaps.gather(gaps.z)[:n], -self.gradient - self.Bd), self.y))
        elastic = np.zeros(n + m, dtype=bool)
        elastic[n:] = ~closing[self.tail].reshape(2, m).all(axis=0) & (np.abs(self.y) > self.nu / 2)
        elastic[n:] &= np.abs(self.u[n + m : n + 2 * m] - self.u[n + 2 * m :]) > self._tolerance
        side[elastic] = np.sign(y[elastic])
        return _Solution(np.concatenate((self.u[:n], self.Jd)), y, self.Bd, side, elastic)
