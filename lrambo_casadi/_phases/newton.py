"""Newton's method, where the equalities fix x or there is no objective. Neither B nor the multipliers count.

A step is taken if it reduces the residual, or the next Newton step under the same Jacobian. That second test
is Deuflhard's, and does not depend on the units of the rows. Where J has no inverse, or its step fails, a
Levenberg-Marquardt step stands in. Every variable stops short of its bound, where rows often degenerate.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._hessian.base import Compact
from .._iterate import Bounds, Iterate
from .._kkt.base import KKTSolver
from .._model import Evaluation, Model, NotFinite
from .._types import Array
from .._vectors import is_finite, largest, length
from .base import Event, State, Step, Steps, Tools

TO_BOUND = 0.99  # share of the way to its bound that a variable may go, far from the solution
GAIN = 0.1  # share of the predicted decrease that a step must achieve
CUT = 0.5
SHORTEST = 1e-2
LONGEST = 1e3  # in sizes of the variables
FIRST_RADIUS = 10.0  # likewise, of a damped step
RADIUS_CHANGE = 4.0
LEAST_ROOM = 1e-8
MAX_REJECTIONS = 10
PROGRESS = 0.7  # share of its record below which the residual has improved
PATIENCE = 8  # steps without that


@dataclass(slots=True)
class Move:
    point: Evaluation
    residual: Array
    d: Array
    alpha: float


@dataclass(frozen=True)
class Newton:
    """It returns the point with the least violation, and has stalled if that is the one it was given."""

    name = "newton"

    def run(self, state: State, tools: Tools) -> Steps:
        best, bounds = state, state.iterate.bounds
        equations = Equations(tools.model, tools.kkt, bounds, tools.check_limits)
        with suppress(NotFinite):
            for move in equations.steps(state.iterate.point):
                iterate = Iterate.at(move.point, bounds)
                reached = state._replace(iterate=iterate)
                yield Step.along(move.d, move.alpha, reached, *equations.take_counts(), self.name)
                if iterate.primal < best.iterate.primal:
                    best = reached
                if iterate.primal <= tools.options.tol and not tools.termination.infeasible(iterate):
                    break
                if not iterate.misses_equalities():
                    break
                if tools.scaler.outgrown(iterate):
                    return reached, Event.SCALES_OUTGROWN
        return best, Event.STALLED if best is state else Event.DONE


class Equations:
    def __init__(
        self, model: Model, kkt: KKTSolver, bounds: Bounds, check_limits: Callable[[], None]
    ) -> None:
        self._model, self._kkt, self._bounds, self._check_limits = model, kkt, bounds, check_limits
        self._free, self._rows = bounds.inequality[: bounds.n], ~bounds.inequality[bounds.n :]
        self._square, self._radius = bounds.is_square, FIRST_RADIUS
        self._identity, self._zero = Compact.identity(1.0, bounds.n, 0), np.zeros(bounds.n)
        self._systems = self._trials = 0

    def take_counts(self) -> tuple[int, int]:
        """The linear systems and the trial points since the last call."""
        counts, self._systems, self._trials = (self._systems, self._trials), 0, 0
        return counts

    def steps(self, point: Evaluation) -> Iterator[Move]:
        """Until they make no more step."""
        residual = self._bounds.violations(point.c) * self._rows
        record, idle = length(residual), 0
        while idle < PATIENCE and record > 0:
            move = (self._square and self._newton(point, residual)) or self._damped(point, residual)
            if not move:
                return
            yield move
            point, residual = move.point, move.residual
            record, idle = (
                (length(residual), 0) if length(residual) < PROGRESS * record else (record, idle + 1)
            )

    def _newton(self, point: Evaluation, residual: Array) -> Move | None:
        inverse = self._inverse(point)
        if inverse is None or not is_finite(d := inverse(-residual)):
            return None
        sizes = np.maximum(1.0, np.abs(point.x))
        alpha = min(1.0, LONGEST / max(largest(d / sizes), 1.0))
        while alpha >= SHORTEST and (move := self._move(point, residual, d, alpha)):
            left, needed = move.residual, 1 - GAIN * alpha
            if move.point.finite and is_finite(left):
                nearer = length(left) <= needed * length(residual)
                nearer = nearer or length(inverse(-left) / sizes) <= needed * length(d / sizes)
                if nearer and move.point.differentiable():
                    return move
            alpha *= CUT
        return None

    def _inverse(self, point: Evaluation) -> Callable[[Array], Array] | None:
        self._check_limits()
        self._systems += 1
        self._kkt.move_to(point, self._identity)
        if (factoring := self._kkt.factoring()) is not None:
            return factoring.inverse(self._free, self._rows)
        return lambda target: self._kkt.solve(self._free, self._rows, self._zero, self._zero, target, True).d

    def _damped(self, point: Evaluation, residual: Array) -> Move | None:
        """As in Coleman and Li's scaling, a variable is stiff near the bound that it is heading for."""
        bounds, sizes, size = self._bounds, np.maximum(1.0, np.abs(point.x)), length(residual)
        room = np.where(point.reverse(residual) < 0, bounds.x_upper - point.x, point.x - bounds.x_lower)
        for _ in range(MAX_REJECTIONS):
            self._check_limits()
            self._systems += 1
            stiffness = 1 / (sizes * np.clip(room, LEAST_ROOM, sizes))
            self._kkt.move_to(point, replace(self._identity, b=stiffness))
            delta = (size / self._radius) ** 2
            d = self._kkt.solve(self._free, self._rows, self._zero, self._zero, -residual, True, delta).d
            if not (0 < length(d) < np.inf and (move := self._move(point, residual, d, 1.0))):
                return None
            predicted = size - length(residual + point.forward(d) * self._rows)
            if size - length(move.residual) > GAIN * predicted > 0 and move.point.differentiable():
                self._radius *= RADIUS_CHANGE
                return move
            ahead = np.where(d > 0, bounds.x_upper - point.x, point.x - bounds.x_lower)
            blocked = (np.abs(d) > ahead) & (ahead < room)
            room = np.where(blocked, ahead, room)
            if not np.count_nonzero(blocked):
                self._radius = min(self._radius, 2 * length(d * np.sqrt(stiffness))) / RADIUS_CHANGE
        return None

    def _move(self, point: Evaluation, residual: Array, d: Array, alpha: float) -> Move | None:
        self._check_limits()
        bounds, share = self._bounds, max(TO_BOUND, 1 - largest(residual))
        step = np.minimum(
            np.maximum(alpha * d, share * (bounds.x_lower - point.x)), share * (bounds.x_upper - point.x)
        )
        x = bounds.clip_x(point.x + step)
        if not np.count_nonzero(x != point.x):
            return None
        self._trials += 1
        trial = self._model.evaluate(x)
        return Move(trial, bounds.violations(trial.c) * self._rows, d, alpha)
