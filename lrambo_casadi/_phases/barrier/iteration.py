"""One primal-dual Newton step on a barrier problem, found by the filter line search."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._globalization.filter import Filter
from ..._iterate import Iterate
from ..._kkt.base import MAX_REFINEMENTS
from ..._qp.slacks import Newton
from ..._termination.optimality import LARGE_MULTIPLIER
from ..._types import Array
from ..._vectors import VALUE_ROUNDING, is_finite, largest, total_size
from ..base import State, Step
from .problem import BarrierProblem, Trial

LEAST_MU, MOST_MU = 1e-11, 1e3
TOL_SHARE, ROUNDED_MU = 0.1, 1e-14  # a tighter tol lowers the least mu to this share of it, but no further
INFEASIBILITY_SHARE = 1e-3  # below which Mehrotra's rule does not take mu
SOLVED = 10.0  # error of a barrier problem, in units of mu, at which mu falls
MU_SHARE, MU_POWER = 0.2, 1.5  # of that fall
SLACK_ERROR, ROW_ERROR = 0.1, 1e-3  # a row's residual after a step: shares of its slack, and of the error
FORCING = 0.01  # the share of the largest residual that a step may leave, as in an inexact Newton method
TO_BOUNDARY = 0.99
MULTIPLIER_RANGE = 1e10  # factor by which z may differ from mu / t
PRECISION = 1e-7  # of a step; the next one makes up for what it leaves
MAX_TRIALS = 30
MAX_CORRECTIONS = 4
CORRECTION_GAIN = 0.99


@dataclass(slots=True)
class Move:
    newton: Newton
    alpha: float
    trials: int


class Iteration:
    """The primal-dual point is `here`, the rows' multipliers `y`, and the bounds' in `slacks`."""

    def __init__(self, problem: BarrierProblem, here: Trial, y: Array, z: Array, mu: float) -> None:
        self.problem, self.slacks, self.mu = problem, problem.slacks, mu
        self.filter, self._pull = Filter(here.violation), self.slacks.gather(problem.damping)
        self.least_mu = min(LEAST_MU, max(TOL_SHARE * problem.tools.options.tol, ROUNDED_MU))
        self.growth = math.inf  # factor by which a step may raise the violation
        self.move_to(here, y, z)

    def move_to(self, here: Trial, y: Array, z: Array) -> None:
        slacks, central = self.slacks, self.mu / here.t
        slacks.t = here.t
        slacks.z = z = np.minimum(np.maximum(z, central / MULTIPLIER_RANGE), central * MULTIPLIER_RANGE)
        self.here, self.y, self.gradient = here, y, self.problem.gradient(here, y)
        mean = (total_size(y) + z.sum()) / max(1, len(y) + len(z))
        self._relaxation = max(1.0, mean / LARGE_MULTIPLIER)
        dual = largest((self.gradient + slacks.gather(z)) * self.problem.movable)
        self.infeasibility = max(dual / self._relaxation, largest(here.residual))
        self._products = here.t * z
        self.error = self.error_for(0.0) if is_finite(self.gradient) else math.inf

    def error_for(self, mu: float) -> float:
        return max(self.infeasibility, largest(self._products - mu) / self._relaxation)

    @property
    def mean_product(self) -> float:
        return min(max(float(self._products.sum()) / max(1, len(self._products)), self.least_mu), MOST_MU)

    @property
    def is_centred(self) -> bool:
        return self.error_for(self.mu) <= SOLVED * self.mu

    def set_mu(self, mu: float) -> None:
        self.mu = min(max(mu, self.least_mu), MOST_MU)
        self.filter.clear()

    def lower_mu(self) -> None:
        """Fiacco and McCormick's rule: it falls once its problem is solved."""
        while self.mu > self.least_mu and self.is_centred:
            self.set_mu(min(MU_SHARE * self.mu, self.mu**MU_POWER))

    def objective(self, trial: Trial) -> float:
        return trial.f + self.mu * trial.barrier

    def factor(self) -> None:
        self.problem.tools.check_limits()
        self.hessian = self.problem.hessian(self.here.point, self.y)
        self._predictor: Newton | None = None
        self.refactor()

    def refactor(self) -> None:
        problem = self.problem
        problem.tools.kkt.move_to(self.here.point, self.hessian)
        self.slacks.factor(PRECISION, problem.diagonal)
        problem.factoring.error = self.error

    @property
    def predictor(self) -> Newton:
        """The step towards mu = 0."""
        if self._predictor is None:
            residual, allowed = self.here.residual, self._allowed()
            self._predictor = self.slacks.newton(self.gradient, residual, 0.0, 0.0, MAX_REFINEMENTS, allowed)
        return self._predictor

    def step(self) -> Move | None:
        """For the present mu. None if no step length is acceptable."""
        return self._search(self._towards(self.mu, self.here.residual, MAX_REFINEMENTS, self._allowed()))

    def adaptive_step(self) -> Move | None:
        """Mehrotra's rule sets mu. His corrected direction need not descend, so it gets one trial."""
        residual, predictor = self.here.residual, self.predictor
        mu, second_order = self.slacks.corrector(predictor)
        self.set_mu(max(mu, min(self.mean_product, INFEASIBILITY_SHARE * self.infeasibility)))
        newton = self._towards(self.mu - second_order, residual, MAX_REFINEMENTS)
        if newton.reach >= min(1.0, predictor.reach) and (move := self._search(newton, backtracks=False)):
            return move
        return self._search(self._towards(self.mu, residual, MAX_REFINEMENTS))

    def step_for(self, move: Move, y: Array, working_set: Array, label: str) -> Step:
        """What the driver sees of the last move, with these multipliers."""
        bounds, point, exact = self.problem.bounds, self.here.point, self.hessian.exact
        gradient = self.gradient[: bounds.n] if y is self.y else point.gradient(y)
        state = State(Iterate(point, y, gradient, bounds), working_set)
        step = Step.along(move.newton.step.d, move.alpha, state, 1, move.trials, label)
        step.mu, step.shift, step.provisional = self.mu, 0.0 if exact is None else exact.shift, True
        return step

    def _towards(
        self, aim: Array | float, residual: Array, refinements: int, allowed: Array | None = None
    ) -> Newton:
        return self.slacks.newton(
            self.gradient - self.mu * self._pull, residual, 0.0, aim, refinements, allowed
        )

    def _allowed(self) -> Array:
        """The residual that a step may leave in each row."""
        problem, forced = self.problem, FORCING * largest(self.here.residual)
        error = max(min(ROW_ERROR * min(self.error, ROW_ERROR), forced), self.least_mu)
        rows = slice(problem.bounds.n, problem.bounds.n + problem.bounds.m)
        s = self.here.u[rows]
        slack = np.minimum(s - problem.lower[rows], problem.upper[rows] - s)
        return np.where(problem.movable[rows], SLACK_ERROR * slack, error)

    def _longest(self, reach: float) -> float:
        return min(1.0, max(TO_BOUNDARY, 1 - self.mu) * reach)

    def _search(self, newton: Newton, backtracks: bool = True) -> Move | None:
        here, problem = self.here, self.problem
        slope = problem.slope(here, self.gradient, self.y, newton)
        slope += self.mu * newton.t.dot(problem.damping - 1 / here.t)
        self.filter.aim(here.violation, self.objective(here), float(slope))
        if not math.isfinite(slope):
            return None
        alpha = self._first_alpha = self._longest(newton.primal_reach)
        tiny = not np.count_nonzero(np.abs(newton.u) > VALUE_ROUNDING * (1 + np.abs(here.u)))
        for count in range(1, MAX_TRIALS + 1):
            trial = problem.trial(here.u + alpha * newton.u, here.point)
            if (tiny and trial.point.differentiable()) or self._accepts(trial, alpha):
                return self._take(trial, Move(newton, alpha, count), alpha)
            if not backtracks:
                break
            if count == 1 and trial.violation >= here.violation and (move := self._corrected(trial, alpha)):
                return move
            alpha /= 2
            if alpha < self.filter.shortest:
                break
        return None

    def _corrected(self, trial: Trial, alpha: float) -> Move | None:
        """Second-order corrections: aim at the residual that the curvature of the rows has left."""
        here = self.here
        residual, length, previous = here.residual, alpha, math.inf
        for count in range(MAX_CORRECTIONS):
            if not (trial.point.finite and 0 < trial.violation < CORRECTION_GAIN * previous):
                break
            residual, previous = length * residual + trial.residual, trial.violation
            newton = self._towards(self.mu, residual, 1)
            length = self._longest(newton.primal_reach)
            trial = self.problem.trial(here.u + length * newton.u, here.point)
            if self._accepts(trial, alpha):
                return self._take(trial, Move(newton, length, count + 2), alpha)
        return None

    def _accepts(self, trial: Trial, alpha: float) -> bool:
        return (
            trial.violation <= self.growth * max(1.0, self.here.violation)
            and self.filter.accepts(trial.violation, self.objective(trial), alpha)
            and trial.point.differentiable()
        )

    def _take(self, trial: Trial, move: Move, tested: float) -> Move:
        self.filter.leave(tested)
        newton, alpha, before, free = move.newton, move.alpha, self.gradient, self.slacks.free
        step, z = newton.step, self.slacks.z + self._longest(newton.dual_reach) * newton.z
        self.move_to(trial, self.y + alpha * step.sigma, z)
        if self.hessian.exact is None:
            n, s = len(free), alpha * step.d
            w = (self.gradient - before - alpha * self.problem.diagonal * newton.u)[
                :n
            ] - alpha * newton.gradient
            self.problem.tools.hessian.update(
                s, w * free, alpha * (step.dual_residual - step.gradient) * free
            )
        else:
            self.hessian.exact.note_step(tested / self._first_alpha)
        return move
