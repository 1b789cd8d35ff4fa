"""The subproblem on a stored approximation A of J: passes cost no sweep, and two sweeps check their result.

The gradient of the Lagrangian is exact, so A stands for J only in J d and in J'sigma, and a point that the
steps no longer leave is a solution whatever the error of A.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._iterate import Iterate
from .._kkt.base import Approximating
from .._model import BLOCK_WIDTH
from .._types import Array
from .._vectors import length
from .passes import Direction, QPResult, QPStatus

FORCING = 0.3  # relative error of J d and of J'sigma that a step may keep
DESCENT = 0.5  # share of d'B d that the error of J'sigma may take from the slope
MOST_UPDATES = 8  # after which any step that descends will do


def solve_on_approximation(
    solve: Callable[[Array], QPResult], kkt: Approximating, iterate: Iterate, working_set: Array, exact: bool
) -> QPResult:
    """`solve` takes a working set, and runs the passes on A."""
    point, bounds, n, multipliers = iterate.point, iterate.bounds, iterate.bounds.n, iterate.multipliers
    wanted = (working_set[n:] != 0) | (multipliers != 0) | (iterate.violations != 0)
    kkt.sweep((wanted if exact else wanted & ~kkt.holds).nonzero()[0])
    if np.count_nonzero(multipliers):
        kkt.meet_reverse(multipliers, iterate.gradient - point.gradient(0 * multipliers))
    passes = updates = 0
    while True:
        qp = solve(working_set)
        qp.passes = passes = passes + qp.passes
        if qp.status is not QPStatus.SOLVED or not bounds.m:
            return qp
        guess, working_set = qp.direction, qp.working_set
        d, sigma, rows = guess.change[:n], guess.y[n:] - multipliers, working_set[n:] != 0
        was_exact = kkt.is_exact_on(rows | (sigma != 0))
        Jd = point.forward(d)
        kkt.meet_forward(d, Jd)
        violations = np.abs(bounds.violations(point.c + Jd))
        if len(met := ((violations > 0) & ~kkt.holds).nonzero()[0]):
            most = max(BLOCK_WIDTH, int(np.count_nonzero(kkt.holds)))  # a long step runs into them all
            kkt.sweep(met[np.argsort(-violations[met], kind="stable")[:most]])
            continue
        gradient = guess.gradient
        if not was_exact and np.count_nonzero(sigma):
            pull = point.reverse(sigma)
            kkt.meet_reverse(sigma, pull)
            gradient = iterate.gradient + pull
        # An inactive row counts as far as the step runs into it.
        error = np.minimum(np.abs(Jd - guess.change[n:]), np.where(rows, np.inf, violations))
        updates += 1
        descends = was_exact or (gradient - guess.gradient).dot(d) <= DESCENT * d.dot(guess.Bd)
        fits = _fits(iterate, guess, Jd, error, gradient) or (
            was_exact and not np.count_nonzero(error * ~rows)
        )
        if descends and (fits or updates >= MOST_UPDATES):
            y = np.concatenate((-(gradient + guess.Bd) * (working_set[:n] != 0), guess.y[n:]))
            change, noise = np.concatenate((d, Jd)), max(guess.noise, float(error.max()))
            qp.direction = replace(guess, change=change, y=y, gradient=gradient, noise=noise)
            return qp
        kkt.note_update(rows | (sigma != 0))


def _fits(iterate: Iterate, guess: Direction, Jd: Array, error: Array, gradient: Array) -> bool:
    n = len(gradient)
    free, rows = guess.working_set[:n] == 0, guess.working_set[n:] != 0
    primal = length(error) <= FORCING * max(length(iterate.violations), length(Jd * rows))
    return primal and length((gradient - guess.gradient) * free) <= FORCING * length(guess.Bd * free)
