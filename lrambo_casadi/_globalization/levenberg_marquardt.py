"""Levenberg-Marquardt steps on the violation of some rows.

Unlike Newton's, they turn away from the directions in which J is nearly singular. As in Coleman and Li's
scaling, a variable is stiff near the bound that it is heading for, and stops short of it: rows often
degenerate there. Where the violation stays, so does the curvature of the rows. A diagonal takes that up, or
one curved variable would hold back all others.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._hessian.base import Compact
from .._iterate import Bounds
from .._kkt.base import KKTSolver
from .._model import Evaluation, Model
from .._types import Array, Mask
from .._vectors import largest, length

TO_BOUND = 0.99  # share of the way to its bound that a variable may go, far from the solution
GAIN = 0.1  # share of the predicted decrease that a step must achieve
FIRST_RADIUS = 10.0  # in sizes of the variables
RADIUS_CHANGE = 4.0
LEAST_ROOM = 1e-8
MAX_REJECTIONS = 12
SLOW = 0.9  # share of the violation left by a step, from which the rows' curvature counts
SHORT = 1e-3  # share of the step below which a variable's move says little about its curvature


@dataclass(slots=True)
class Move:
    point: Evaluation
    residual: Array
    d: Array
    alpha: float


class LevenbergMarquardt:
    """Unless the KKT solver `takes_diagonal`, the variables are all equally stiff."""

    def __init__(
        self,
        model: Model,
        kkt: KKTSolver,
        bounds: Bounds,
        rows: Mask,
        free: Mask,
        takes_diagonal: bool,
        check_limits: Callable[[], None],
    ) -> None:
        self._model, self._kkt, self._bounds, self._check_limits = model, kkt, bounds, check_limits
        self._rows, self._free, self._takes_diagonal = rows, free, takes_diagonal
        self._radius, self._curvature = FIRST_RADIUS, np.zeros(bounds.n)
        self.systems = self.trials = 0
        self.learns_curvature = False  # which pays only where the violation stays

    def take_counts(self) -> tuple[int, int]:
        """The linear systems and the trial points since the last call."""
        counts, self.systems, self.trials = (self.systems, self.trials), 0, 0
        return counts

    def residual(self, c: Array) -> Array:
        return self._bounds.violations(c) * self._rows

    def step(self, point: Evaluation) -> Move | None:
        """None at a stationary point of the violation."""
        bounds, n, residual = self._bounds, self._bounds.n, self.residual(point.c)
        sizes, size, zero = bounds.sizes(point.x), length(residual), np.zeros(n)
        room = np.where(point.reverse(residual) < 0, bounds.x_upper - point.x, point.x - bounds.x_lower)
        rows, target = self._rows & ((residual != 0) | ~bounds.inequality[n:]), -residual
        for _ in range(MAX_REJECTIONS):
            self._check_limits()
            self.systems += 1
            delta = (size / self._radius) ** 2
            stiffness = 1 / (sizes * np.clip(room, LEAST_ROOM, sizes)) + self._curvature / delta
            free = self._free
            if not self._takes_diagonal:
                free, stiffness = free & (room > LEAST_ROOM), zero + 1
            self._kkt.move_to(point, replace(Compact.identity(1.0, n, 0), b=stiffness))
            step = self._kkt.solve(free, rows, zero, zero, target, True, delta)
            d, left = step.d, self.residual(point.c + step.Jd)
            if np.count_nonzero(entering := (left != 0) & ~rows) and length(left * entering) > GAIN * (
                size - length(left * rows)
            ):
                # The step crosses rows that held. They join it, and may move as far as their bounds.
                rows, target = rows | entering, np.where(entering, step.Jd - left, target)
                continue
            if not (0 < length(d) < np.inf and (move := self.move(point, residual, d, 1.0))):
                return None
            predicted = size - length(left)
            if size - length(move.residual) > GAIN * predicted > 0 and move.point.differentiable():
                self._radius *= RADIUS_CHANGE
                slow = length(move.residual) > SLOW * size and self.learns_curvature
                self._curvature = _curvature(point, move) if slow else zero
                return move
            ahead = np.where(d > 0, bounds.x_upper - point.x, point.x - bounds.x_lower)
            blocked = (np.abs(d) > ahead) & (ahead < room)
            room = np.where(blocked, ahead, room)
            if not np.count_nonzero(blocked):
                self._radius = min(self._radius, 2 * length(d * np.sqrt(stiffness))) / RADIUS_CHANGE
        return None

    def move(self, point: Evaluation, residual: Array, d: Array, alpha: float) -> Move | None:
        """To the trial point, with each variable short of its bound. None if that is no move."""
        self._check_limits()
        bounds, share = self._bounds, max(TO_BOUND, 1 - largest(residual))
        least, most = share * (bounds.x_lower - point.x), share * (bounds.x_upper - point.x)
        x = bounds.clip_x(point.x + np.minimum(np.maximum(alpha * d, least), most))
        if not np.count_nonzero(x != point.x):
            return None
        self.trials += 1
        trial = self._model.evaluate(x)
        return Move(trial, self.residual(trial.c), d, alpha)


def _curvature(point: Evaluation, move: Move) -> Array:
    """A diagonal that curves along the step as the violated rows do, if that is upwards."""
    s, w = move.point.x - point.x, move.point.reverse(move.residual) - point.reverse(move.residual)
    diagonal = np.maximum(w * s, 0.0) / (s * s + (SHORT * largest(s)) ** 2)
    measured = s.dot(w)
    return diagonal * min(1.0, measured / diagonal.dot(s * s)) if 0 < measured < np.inf else 0 * s
