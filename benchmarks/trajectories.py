"""Trajectory problems as control packages pose them: collocation, a crude guess and the units of physics.

They are far from convex, so a step that is too long ends at another minimum, or at none.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

INF = np.inf
GRAVITY = 9.81

Problem = tuple[dict[str, ca.SX], dict[str, np.ndarray]]
Range = tuple[float, float]


def collocation(
    rates: Callable[[ca.SX, ca.SX], ca.SX],
    cost: Callable[[ca.SX, ca.SX, ca.SX], ca.SX],
    intervals: int,
    ranges: Sequence[Range],
    ends: tuple[Sequence[float], Sequence[float]],
    guesses: tuple[Sequence[float], Sequence[float]],
    duration: tuple[float, float, float],
    path: Callable[[ca.SX, ca.SX], ca.SX] = lambda x, u: ca.SX(0, 1),
) -> Problem:
    """Hermite-Simpson collocation, with `path` at most 0. The guess is a straight line.

    `ranges` and `guesses` hold the states and then the controls. NaN in `ends` leaves a state free.
    `duration` is its lower bound, guess and upper bound.
    """
    states, nodes = len(ends[0]), intervals + 1
    w, T = ca.SX.sym("w", len(ranges), nodes), ca.SX.sym("T")
    X, U, h = w[:states, :], w[states:, :], T / intervals
    slopes = [rates(X[:, k], U[:, k]) for k in range(nodes)]
    defects = []
    for k in range(intervals):
        middle = (X[:, k] + X[:, k + 1]) / 2 + h / 8 * (slopes[k] - slopes[k + 1])
        mean = (slopes[k] + 4 * rates(middle, (U[:, k] + U[:, k + 1]) / 2) + slopes[k + 1]) / 6
        defects.append(X[:, k + 1] - X[:, k] - h * mean)
    limits = ca.vcat([path(X[:, k], U[:, k]) for k in range(nodes)])
    lower, upper = (np.tile(side, (nodes, 1)) for side in np.array(ranges, dtype=float).T)
    for node, values in zip((0, -1), np.array(ends, dtype=float), strict=True):
        given = np.flatnonzero(np.isfinite(values))
        lower[node, given] = upper[node, given] = values[given]
    nlp = dict(x=ca.veccat(w, T), f=cost(X, U, T), g=ca.vertcat(*defects, limits))
    return nlp, dict(
        x0=np.r_[np.linspace(*guesses, nodes).ravel(), duration[1]],
        lbx=np.r_[lower.ravel(), duration[0]],
        ubx=np.r_[upper.ravel(), duration[2]],
        lbg=np.r_[np.zeros(states * intervals), np.full(limits.numel(), -INF)],
        ubg=np.zeros(nlp["g"].numel()),
    )


def pendulum(intervals: int) -> Problem:
    """Swing up in the least time, with a torque that needs several swings. The time may collapse to 0."""
    return collocation(
        lambda x, u: ca.vertcat(x[1], u[0] - GRAVITY * ca.sin(x[0]) - 0.1 * x[1]),
        lambda X, U, T: T + 1e-3 * ca.sumsqr(U) / intervals,
        intervals,
        [(-INF, INF), (-15, 15), (-5, 5)],
        ([0, 0], [np.pi, 0]),
        ([0, 0, 0], [np.pi, 0, 0]),
        (0, 3, 20),
    )


def parking(intervals: int) -> Problem:
    """A car drives round a pillar in the least time, and stops."""

    def rates(x: ca.SX, u: ca.SX) -> ca.SX:
        return ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), x[3] * ca.tan(u[1]) / 2.7, u[0])

    return collocation(
        rates,
        lambda X, U, T: T + ca.sumsqr(U[1, :]) / intervals,
        intervals,
        [(-INF, INF), (-INF, INF), (-INF, INF), (-3, 10), (-3, 2), (-0.6, 0.6)],
        ([0, 0, 0, 0], [30, 4, 0, 0]),
        ([0, 0, 0, 1, 0, 0], [30, 4, 0, 1, 0, 0]),
        (0, 10, INF),
        lambda x, u: 16 - (x[0] - 15) ** 2 - (x[1] - 1) ** 2,
    )


def glider(intervals: int) -> Problem:
    """Re-enter with the longest range under a limit on heating, in metres and seconds."""
    radius, area_per_mass = 6.371e6, 2.7e-3

    def density(x: ca.SX) -> ca.SX:
        return 1.225 * ca.exp(-x[0] / 7250)

    def rates(x: ca.SX, u: ca.SX) -> ca.SX:
        speed, angle, r = x[1], x[2], radius + x[0]
        pressure, gravity = density(x) * speed**2 / 2 * area_per_mass, GRAVITY * (radius / r) ** 2
        return ca.vertcat(
            speed * ca.sin(angle),
            -pressure * (0.08 + 1.2 * u[0] ** 2) - gravity * ca.sin(angle),
            pressure * u[0] / speed + (speed / r - gravity / speed) * ca.cos(angle),
            speed * ca.cos(angle) / r,
        )

    return collocation(
        rates,
        lambda X, U, T: -X[3, -1],
        intervals,
        [(0, INF), (100, INF), (-1.5, 1.5), (-INF, INF), (0, 0.9)],
        ([8e4, 7500, -0.02, 0], [2.5e4, 800, -0.08, np.nan]),
        ([8e4, 7500, -0.02, 0, 0.3], [2.5e4, 800, -0.08, 1, 0.3]),
        (100, 1500, 6000),
        lambda x, u: ca.sqrt(density(x)) * (x[1] / 1000) ** 3 - 4.5,
    )


def reactor(intervals: int) -> Problem:
    """Economic MPC: the most of the intermediate of A -> B -> C from a cooled tank, in mol/m^3 and kelvin."""

    def rates(x: ca.SX, u: ca.SX) -> ca.SX:
        first, second = 3e9 * ca.exp(-7500 / x[2]) * x[0], 2e10 * ca.exp(-8600 / x[2]) * x[1]
        return ca.vertcat(
            u[0] * (5000 - x[0]) - first,
            first - second - u[0] * x[1],
            u[0] * (320 - x[2]) + 0.012 * first + 0.005 * second + 2 * (u[1] - x[2]),
        )

    return collocation(
        rates,
        lambda X, U, T: (1e3 * ca.sumsqr(ca.diff(U[0, :], 1, 1)) - ca.dot(U[0, :], X[1, :])) / intervals,
        intervals,
        [(0, INF), (0, INF), (290, 370), (0.1, 2), (280, 360)],
        ([2000, 500, 325], [np.nan] * 3),
        ([2000, 500, 325, 1, 320], [2000, 500, 325, 1, 320]),
        (4, 4, 4),
    )


def rocket(intervals: int) -> Problem:
    """Climb as high as the fuel allows, against drag. The thrust has a singular arc."""

    def rates(x: ca.SX, u: ca.SX) -> ca.SX:
        drag = 0.012 * x[1] ** 2 * ca.exp(-x[0] / 7250)
        return ca.vertcat(x[1], (u[0] - drag) / x[2] - GRAVITY, -u[0] / 2000)

    return collocation(
        rates,
        lambda X, U, T: -X[0, -1],
        intervals,
        [(0, INF), (0, INF), (60, 100), (0, 3500)],
        ([0, 0, 100], [np.nan, np.nan, 60]),
        ([0, 0, 100, 1000], [1e4, 100, 60, 1000]),
        (0, 60, INF),
    )


TRAJECTORIES = {
    f"{model.__name__}-{intervals}": (lambda model=model, intervals=intervals: model(intervals))
    for model in (pendulum, parking, glider, reactor, rocket)
    for intervals in (50, 200)
}
