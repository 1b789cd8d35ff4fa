"""The algebra of an interior step, for the subproblem and for the barrier start.

The unknowns u are the variables, a slack s for each row, and optionally elastic variables p, q >= 0, with
J d - s - p + q = 0. Each finite bound on u has a slack t and a multiplier z. Eliminating them, s, p and q
leaves the KKT system of a pass with two more diagonals.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._kkt.base import REFINED, Factoring, Step
from .._types import Array, Mask
from .._vectors import EPSILON

SIGNS = np.array([[1.0], [1.0], [-1.0]])  # with which s, p and q are taken from a row


@dataclass(slots=True)
class Newton:
    step: Step
    gradient: Array  # the change of the Lagrangian's
    u: Array
    t: Array
    z: Array
    primal_reach: float  # the step length at which a slack vanishes
    dual_reach: float  # likewise for a multiplier

    @property
    def reach(self) -> float:
        return min(self.primal_reach, self.dual_reach)


class Slacks:
    """One entry per finite bound, with sign * (edge - u[index]) = t. Those of p and q come last."""

    t: Array
    z: Array

    def __init__(
        self, kkt: Factoring, lower: Array, upper: Array, movable: Mask, m: int, blocks: int
    ) -> None:
        """`blocks` is 1 for slacks alone, and 3 with elastic variables."""
        self._kkt, self._size, self._signs, self._m = kkt, len(lower), SIGNS[:blocks], m
        self._n = n = self._size - blocks * m
        above, below = (movable & (upper < np.inf)).nonzero()[0], (movable & (lower > -np.inf)).nonzero()[0]
        self.index = np.concatenate((above, below))
        self.sign = np.concatenate((np.ones(len(above)), -np.ones(len(below))))
        self._edge = np.concatenate((upper[above], lower[below]))
        self.free, self.rows = movable[:n], (lower[n : n + m] > -np.inf) | (upper[n : n + m] < np.inf)
        self._has_slack = movable[n:] & np.tile(self.rows, blocks)

    def at(self, u: Array) -> Array:
        return self.sign * (self._edge - u[self.index])

    def gather(self, multipliers: Array) -> Array:
        """The sum on each unknown, positive for its upper bound."""
        return np.bincount(self.index, self.sign * multipliers, self._size).astype(float, copy=False)

    def factor(self, precision: float = REFINED, diagonal: Array | float = 0.0) -> None:
        """`diagonal` adds to the Hessian in u."""
        self._weight = self.z / self.t
        barrier = np.bincount(self.index, self._weight, self._size) + diagonal
        inverse = self._has_slack / np.where(self._has_slack, barrier[self._n :], 1.0)
        self._inverse = inverse.reshape(len(self._signs), self._m)
        diagonal = self._kkt.hessian.b + barrier[: self._n]
        self._kkt.factor(self.free, self.rows, diagonal, self._inverse.sum(axis=0), precision)

    def corrector(self, predictor: Newton) -> tuple[float, Array]:
        """Mehrotra's mu, from how far the step towards mu = 0 gets, and his second-order term."""
        primal, dual = min(1.0, predictor.primal_reach), min(1.0, predictor.dual_reach)
        total = self.t.dot(self.z)
        reached = (self.t + primal * predictor.t).dot(self.z + dual * predictor.z)
        return total / len(self.t) * min(1.0, reached / total) ** 3, min(
            primal, dual
        ) * predictor.t * predictor.z

    def newton(
        self,
        slope: Array,
        row_error: Array,
        slack_error: Array | float,
        aim: Array | float,
        refinements: int,
        row_tolerance: Array | None = None,
    ) -> Newton:
        """The step towards t z = aim. `slope` is the Lagrangian's gradient in u, without the bounds."""
        n, wanted_z = self._n, aim / self.t
        rhs = slope + self.gather(wanted_z - self._weight * slack_error)
        offset = rhs[n:].reshape(self._inverse.shape) * self._inverse
        target = -((self._signs * offset).sum(axis=0) + row_error) * self.rows
        step = self._kkt.apply(rhs[:n], np.zeros(n), target, refinements, row_tolerance)
        du = np.concatenate((step.d, (self._signs * step.sigma * self._inverse - offset).ravel()))
        dt = slack_error - self.sign * du[self.index]
        dz = wanted_z - self.z - self._weight * dt
        return Newton(step, step.gradient - rhs[:n], du, dt, dz, _reach(self.t, dt), _reach(self.z, dz))


def _reach(v: Array, change: Array) -> float:
    return -1 / float((change / v).min(initial=-EPSILON))
