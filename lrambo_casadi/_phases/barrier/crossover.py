"""From the barrier's path to a working set, and to a solution on it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._iterate import Iterate
from ..._qp.passes import MAX_PENALTY, ROUNDING, QPStatus, activate
from ..._qp.solver import equalities_only
from ..._types import Array, Mask
from ..base import State, Step
from .iteration import SOLVED, Iteration

SMALL_ERROR = 1e-5  # from which it is attempted
CLEAR = 0.25  # lead by which each slack or its multiplier must be the one that vanishes
CLOSER = 1e-2  # share of the error between two subproblems; and of tol, at which the path ends
FAST = 0.1  # the path goes on past that end while each step leaves less than this share of the error


class Crossover:
    def __init__(self, iteration: Iteration) -> None:
        self._iteration, self._tools = iteration, iteration.problem.tools
        self._closing: Mask | None = None
        self._last_error = math.inf
        self._tried_at, self.is_over = math.inf, False  # whether SQP is to go on from `state`

    def state(self) -> State:
        """Active are the equalities, and the bounds whose slacks vanish faster than their multipliers."""
        iteration = self._iteration
        slacks, bounds = iteration.slacks, iteration.problem.bounds
        closing = slacks.t < slacks.z if self._closing is None else self._closing
        working_set, pull = equalities_only(bounds), slacks.gather(closing * slacks.z / slacks.t)
        activate(working_set, pull, pull != 0, max(1, bounds.n - int(np.count_nonzero(working_set))))
        return State(Iterate.at(iteration.here.point, bounds, iteration.y), working_set)

    def attempt(self) -> Step | None:
        """A step to a solution. Without one, the iteration is left as it was."""
        iteration, tools = self._iteration, self._tools
        # Under the predictor, the shares that a slack and its multiplier keep add up to 1.
        lead = iteration.predictor.t / iteration.slacks.t + 1 / 2
        self._closing, is_clear = lead < 0, np.abs(lead).min(initial=1.0) > CLEAR
        is_exact, is_last = (
            iteration.hessian.exact is not None,
            max(CLOSER * tools.options.tol, SOLVED * iteration.least_mu),
        )
        is_fast, self._last_error = iteration.error < FAST * self._last_error, iteration.error
        self.is_over = (iteration.error <= is_last and not is_fast) or (is_clear and not is_exact)
        by_subproblem = is_clear and is_exact and iteration.error < CLOSER * self._tried_at
        if not (by_subproblem or iteration.error <= tools.options.tol):
            return None
        iterate, working_set, *_ = self.state()
        for x, y, active in self._candidates(iterate, working_set, by_subproblem):
            point = iterate.point if x is iterate.point.x else tools.model.evaluate(x)
            if point.differentiable():
                residuals = tools.termination.examine(Iterate.at(point, iterate.bounds, y))
                if tools.termination.solved(residuals):
                    reached = State(residuals.iterate, active, residuals=residuals)
                    return Step.along(x - iterate.point.x, 1.0, reached, 1, 1, "crossover")
        if by_subproblem:
            self._tried_at = iteration.error
            iteration.refactor()
        return None

    def _candidates(
        self, iterate: Iterate, working_set: Array, by_subproblem: bool
    ) -> Iterator[tuple[Array, Array, Array]]:
        """An SQP step is the most accurate. At a degenerate solution no pass confirms its working set."""
        tools, bounds, x, n = self._tools, iterate.bounds, iterate.point.x, iterate.bounds.n
        if by_subproblem:
            qp = tools.qp.solve(iterate, working_set, MAX_PENALTY, blocks_only=True)
            if qp.status is QPStatus.SOLVED:
                # A variable that the rows tie to a bound gets there only up to rounding.
                d, y = qp.direction.change[:n], qp.direction.y[n:]
                beyond, edge = x + (1 + ROUNDING) * d, bounds.clip_x(x + (1 + ROUNDING) * d)
                yield np.where(beyond == edge, x + d, edge), y, qp.working_set
        if self._iteration.error <= tools.options.tol:
            side, y = working_set[:n], iterate.multipliers
            yield np.where(side > 0, bounds.x_upper, np.where(side < 0, bounds.x_lower, x)), y, working_set
            yield x, y, working_set
