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

from .._kkt.direct import DirectSolver
from .._types import Array, Mask
from .._vectors import is_finite, largest
from .iterate import Iterate

MAX_ITERATIONS = 60
TO_BOUNDARY = 0.995
REDUCTION = 1e-9  # of the complementarity and the residuals
START = 1.0


@dataclass(frozen=True)
class InteriorSolution:
    change: Array
    y: Array
    Bd: Array
    side: Array  # 1 at an upper bound, -1 at a lower one, 0 if inactive
    elastic: Mask
    iterations: int


def interior_solution(
    kkt: DirectSolver, iterate: Iterate, inequality: Mask, nu: float, check_limits: Callable[[], None]
) -> InteriorSolution:
    n, m = len(iterate.gradient), len(iterate.multipliers)
    size = n + 3 * m
    b = kkt.hessian.b
    lower = np.concatenate((iterate.lower, np.zeros(2 * m)))
    upper = np.concatenate((iterate.upper, np.full(2 * m, np.inf)))
    movable = np.concatenate((inequality, np.ones(2 * m, dtype=bool)))
    has_upper, has_lower = (
        (movable & (upper < np.inf)).nonzero()[0],
        (movable & (lower > -np.inf)).nonzero()[0],
    )
    index = np.concatenate((has_upper, has_lower))
    sign = np.concatenate((np.ones(len(has_upper)), -np.ones(len(has_lower))))
    edge = np.concatenate((upper[has_upper], lower[has_lower]))
    rows = (iterate.lower[n:] > -np.inf) | (iterate.upper[n:] < np.inf)
    free, soft = inequality[:n], movable[n:] & np.tile(rows, 3)
    zero = np.zeros(n)

    # The step that ignores the inequalities sets the scale of the gaps and of the multipliers.
    held = ~inequality
    gradient = iterate.gradient
    fixed_step = np.where(free, 0.0, lower[:n])
    y = iterate.multipliers * rows
    scale_z = max(largest(gradient * free) * 0.1, 1e-8)
    scale_t = max(min(scale_z / kkt.hessian.gamma, 1 + largest(iterate.point.x)), iterate.primal)
    scale_z = max(scale_z, scale_t * kkt.hessian.gamma)
    u = np.concatenate(
        (fixed_step, np.minimum(np.maximum(0.0, lower[n : n + m]), upper[n : n + m]), np.zeros(2 * m))
    )
    t = np.maximum(sign * (edge - u[index]), scale_t)
    mu = scale_t * scale_z
    z = mu / t
    tail = slice(len(t) - 2 * m, len(t))
    z[tail] = np.maximum(np.concatenate((nu - y, nu + y)), 0.1 * nu)
    t[tail] = u[n + m :] = mu / z[tail]
    Bd, Jd = np.zeros(n), np.zeros(m)
    remaining, first = 1.0, mu
    for count in range(1, MAX_ITERATIONS + 1):
        check_limits()
        weight = z / t
        barrier = np.bincount(index, weight, size)
        inverse = soft / np.where(soft, barrier[n:], 1.0)
        kkt.factor(free, rows, b + barrier[:n], inverse[:m] + inverse[m : 2 * m] + inverse[2 * m :])
        slope = np.concatenate((gradient + Bd, -y, nu - y, nu + y))
        gap_error = sign * (edge - u[index]) - t
        row_error = Jd - u[n : n + m] - u[n + m : n + 2 * m] + u[n + 2 * m :]

        def newton(aim: Array | float, refinements: int):
            pull = slope + np.bincount(index, sign * (aim / t - weight * gap_error), size)
            drift = pull[n:] * inverse
            target = (drift[2 * m :] - drift[:m] - drift[m : 2 * m] - row_error) * rows
            step = kkt.apply(pull[:n], zero, target, refinements)
            sigma = step.sigma
            du = np.concatenate((step.d, np.concatenate((sigma, sigma, -sigma)) * inverse - drift))
            dt = gap_error - sign * du[index]
            dz = aim / t - z - weight * dt
            reach = 1 / max(1e-300, -(dt / t).min(), -(dz / z).min())
            return step, pull[:n], du, dt, dz, reach

        _, _, _, dt, dz, reach = newton(0.0, 0)
        alpha = min(1.0, reach)
        centring = ((t + alpha * dt).dot(z + alpha * dz) / (mu * len(t))) ** 3
        step, pull, du, dt, dz, reach = newton(min(centring, 1.0) * mu - alpha * dt * dz, 1)
        if not is_finite(du):
            break
        alpha = min(1.0, TO_BOUNDARY * reach)
        u, t, z, y = u + alpha * du, t + alpha * dt, z + alpha * dz, y + alpha * step.sigma
        gradient = gradient + alpha * (step.gradient - pull)
        Bd, Jd = Bd + alpha * (step.force - step.gradient), Jd + alpha * step.Jd
        remaining *= 1 - alpha
        mu = t.dot(z) / len(t)
        if remaining < 1e-6 and mu * len(t) <= max(1e-5 * u[:n].dot(Bd), 1e-14 * first):
            break

    # A gap that the last step shrank faster than its multiplier is closing.
    closing = -dt / (t - alpha * dt) > -dz / (z - alpha * dz)
    side = np.sign(np.bincount(index, sign * closing, size)[: n + m])
    side[held] = 1.0
    multipliers = np.concatenate((np.where(free, np.bincount(index, sign * z, size)[:n], -gradient - Bd), y))
    elastic = np.concatenate(
        (np.zeros(n, dtype=bool), ~(closing[tail][:m] & closing[tail][m:]) & (np.abs(y) > 0.5 * nu))
    )
    side[elastic] = np.sign(multipliers[elastic])
    return InteriorSolution(np.concatenate((u[:n], Jd)), multipliers, Bd, side, elastic, count)
