"""The barrier start: approach the working set from inside the bounds, at one factorisation per point.

The steps are primal-dual Newton steps on f - mu sum(log t) with c - s = 0. The filter that accepts them and
the rule for mu are those of Waechter and Biegler (2006). There is no restoration and no test for a solution:
the working-set loop takes over once mu is small, or as soon as a search fails.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._hessian.base import Hessian
from .._kkt.base import MAX_REFINEMENTS, KKTSolver
from .._model import Evaluation, Model
from .._subproblem.gaps import Gaps, Newton
from .._subproblem.iterate import Bounds, Iterate
from .._subproblem.passes import HELD, activate
from .._types import Array
from .._vectors import is_finite, largest
from .course import Progress
from .filter import Filter
from .start import pushed_inside
from .termination import LARGE_MULTIPLIER

FIRST_MU, LAST_MU = 0.1, 1e-8
CENTRED = 10.0  # times mu: the error at which mu falls
MU_FALL, MU_POWER = 0.2, 1.5
TO_BOUNDARY = 0.99
MARGIN = 1e-8  # gives an inside where the rows pinch it off; the model still sees x within its bounds
MULTIPLIER_RANGE = 1e10  # factor by which z may differ from mu / t
MAX_TRIALS = 12
MAX_CORRECTIONS = 2
CORRECTION_GAIN = 0.99
PATIENCE = 100  # steps under one mu
JAMMED = 1e-3  # step length
MAX_JAMMED = 15  # such steps in a row


@dataclass(slots=True)
class _Trial:
    point: Evaluation
    u: Array  # (x, s)
    t: Array
    residual: Array  # c - s
    violation: float


class BarrierStart:
    def __init__(
        self, model: Model, kkt: KKTSolver, hessian: Hessian, bounds: Bounds, check_limits: Callable[[], None]
    ) -> None:
        self._model, self._kkt, self._hessian, self._bounds = model, kkt, hessian, bounds
        self._check_limits, factoring = check_limits, kkt.factoring()
        assert factoring is not None
        margin = MARGIN * bounds.inequality
        self._lower, self._upper = bounds.lower - margin, bounds.upper + margin
        self._gaps = Gaps(factoring, self._lower, self._upper, bounds.inequality, bounds.m, blocks=1)
        self._mu, self._closing = FIRST_MU, np.zeros(len(self._gaps.index), dtype=bool)

    def working_set(self) -> Array:
        """The bounds whose gaps fell faster than their multipliers, and the equalities."""
        gaps, inequality = self._gaps, self._bounds.inequality
        state, pull = HELD * ~inequality, gaps.gather(self._closing * gaps.z / gaps.t)
        activate(state, pull, pull != 0, max(1, self._bounds.n - int(np.count_nonzero(~inequality))))
        return state

    def steps(self, point: Evaluation) -> Iterator[Progress]:
        """`point` lies strictly inside the bounds of the variables."""
        bounds, gaps, n = self._bounds, self._gaps, self._bounds.n
        slacks = pushed_inside(point.c, self._lower[n:], self._upper[n:])
        here = self._measured(point, np.concatenate((point.x, slacks)))
        gaps.t, gaps.z, iterate = here.t, np.ones(len(here.t)), Iterate.at(point, bounds)
        self._filter, idle, jammed = Filter(here.violation), 0, 0
        marks = gaps.t, gaps.z
        while idle < PATIENCE and jammed < MAX_JAMMED and gaps.t.min(initial=1.0) > 0:
            self._check_limits()
            slope = np.concatenate((iterate.gradient, -iterate.multipliers))
            if self._lower_mu(slope, here, iterate.multipliers):
                self._closing = gaps.t / marks[0] < gaps.z / marks[1]
                idle, marks = 0, (gaps.t, gaps.z)
            if self._mu < LAST_MU:
                return
            compact = self._hessian.at(here.point, iterate.multipliers)
            self._kkt.move_to(here.point, compact)
            gaps.factor()
            found = self._search(here, iterate, slope)
            if found is None:
                break
            here, newton, alpha, trials = found
            y = iterate.multipliers + alpha * newton.step.sigma
            following = Iterate.at(here.point, bounds, y)
            if not is_finite(following.gradient):
                break
            if compact.exact is None:
                w = following.gradient - iterate.gradient - alpha * newton.gradient
                Bs = alpha * (newton.step.force - newton.step.gradient)
                self._hessian.update(alpha * newton.step.d, w * gaps.free, Bs * gaps.free)
            z = gaps.z + min(1.0, self._to_boundary() * newton.dual_reach) * newton.z
            central = self._mu / here.t
            gaps.t, gaps.z = here.t, np.clip(z, central / MULTIPLIER_RANGE, central * MULTIPLIER_RANGE)
            iterate, idle, jammed = following, idle + 1, jammed + 1 if alpha < JAMMED else 0
            size = largest(newton.step.d / bounds.scales.variables)
            shift = 0.0 if compact.exact is None else compact.exact.shift
            yield Progress(iterate, size, alpha, "barrier", 1, trials, self._mu, shift)
        self._closing = gaps.t < gaps.z

    def _to_boundary(self) -> float:
        return max(TO_BOUNDARY, 1 - self._mu)

    def _lower_mu(self, slope: Array, here: _Trial, y: Array) -> bool:
        gaps, before = self._gaps, self._mu
        mean = (np.abs(y).sum() + gaps.z.sum()) / max(1, len(y) + len(gaps.z))
        relaxation = max(1.0, mean / LARGE_MULTIPLIER)
        dual = largest((slope + gaps.gather(gaps.z)) * self._bounds.inequality)
        error, products = max(dual / relaxation, largest(here.residual)), gaps.t * gaps.z
        while (
            self._mu >= LAST_MU
            and max(error, largest(products - self._mu) / relaxation) <= CENTRED * self._mu
        ):
            self._mu = min(MU_FALL * self._mu, self._mu**MU_POWER)
            self._filter.clear()
        return self._mu < before

    def _search(
        self, here: _Trial, iterate: Iterate, slope: Array
    ) -> tuple[_Trial, Newton, float, int] | None:
        gaps, mu = self._gaps, self._mu
        newton = gaps.newton(slope, here.residual, 0.0, mu, MAX_REFINEMENTS)
        step = newton.step
        descent = (
            iterate.gradient.dot(step.d) - iterate.multipliers.dot(step.Jd) - mu * (newton.t / here.t).sum()
        )
        if not math.isfinite(descent):
            return None
        self._filter.aim(here.violation, self._objective(here), descent)
        alpha = min(1.0, self._to_boundary() * newton.primal_reach)
        for count in range(1, MAX_TRIALS + 1):
            trial = self._trial(here, newton, alpha)
            if self._accepts(trial, alpha):
                return trial, newton, alpha, count
            # Second-order corrections: aim at the residual that the curvature of the rows has left.
            residual, length, previous = here.residual, alpha, here.violation
            for extra in range(MAX_CORRECTIONS if count == 1 and trial.violation >= previous > 0 else 0):
                if not trial.point.finite or (extra and trial.violation > CORRECTION_GAIN * previous):
                    break
                residual, previous = length * residual + trial.residual, trial.violation
                corrected = gaps.newton(slope, residual, 0.0, mu, 1)
                length = min(1.0, self._to_boundary() * corrected.primal_reach)
                trial = self._trial(here, corrected, length)
                if self._accepts(trial, alpha):
                    return trial, corrected, length, count + extra + 1
            alpha /= 2
        return None

    def _accepts(self, trial: _Trial, alpha: float) -> bool:
        return (
            self._filter.accepts(trial.violation, self._objective(trial), alpha)
            and trial.point.differentiable()
        )

    def _trial(self, here: _Trial, newton: Newton, alpha: float) -> _Trial:
        self._check_limits()
        u = here.u + alpha * newton.u
        return self._measured(self._model.evaluate(self._bounds.clip_x(u[: self._bounds.n])), u)

    def _measured(self, point: Evaluation, u: Array) -> _Trial:
        residual = (point.c - u[self._bounds.n :]) * self._gaps.rows
        return _Trial(point, u, self._gaps.at(u), residual, float(np.abs(residual).sum()))

    def _objective(self, trial: _Trial) -> float:
        return trial.point.f - self._mu * float(np.log(trial.t).sum())
