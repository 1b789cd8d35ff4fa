"""The barrier start: approach the working set from inside the bounds, at one factorisation per point.

The steps are primal-dual Newton steps on f - mu sum(log t) with c - s = 0. Mehrotra's predictor sets mu at
each point, and a step is accepted as in Waechter and Biegler (2006). There is no restoration and no test for
a solution: the working-set loop takes over once the working set is clear, or as soon as the steps fail.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._globalization.filter import Filter
from .._globalization.stall import FEASIBLE, RELIEF, BarrierWatch
from .._hessian.base import Hessian
from .._iterate import Bounds, Iterate
from .._kkt.base import MAX_REFINEMENTS, KKTSolver
from .._model import Evaluation, Model
from .._moves import pushed_inside
from .._qp.passes import ACTIVE, activate
from .._qp.slacks import Newton, Slacks
from .._termination.divergence import FAR_X
from .._termination.optimality import LARGE_MULTIPLIER
from .._types import Array
from .._vectors import is_finite, largest, total_size
from .base import Event, State, Step, Steps, Tools

SMALL_ERROR, LAST_ERROR = 1e-5, 1e-9  # at which it hands over if the working set is clear, and in any case
CLEAR = 0.25  # lead by which each gap or its multiplier must be the one that vanishes
LEAST_MU, MOST_MU = 1e-11, 1e3
INFEASIBILITY_SHARE = 1e-3  # below which mu does not fall
CENTRED, LEAST_FALL = 1.0, 0.2  # infeasibility, in units of mu, at which mu falls to this share at least
SLACK, SLACK_SHARE = 1.0, 0.25  # the first gap of a row, and its largest share of the range
FOLLOW = 0.5  # share of its gap that a slack must keep, if it is to take the value of its row
GAP_ERROR, ROW_ERROR = 0.1, 1e-3  # by which a step may miss a row: shares of its gap, and of the error
TO_BOUNDARY = 0.99
MARGIN = 1e-8  # gives an inside where the rows pinch it off; the model still sees x within its bounds
MULTIPLIER_RANGE = 1e10  # factor by which z may differ from mu / t
PRECISION = 1e-7  # of a step; the next one refines what it leaves
MAX_RETRIES, RETRY_SHARE = 3, 0.1  # of a failed step; an early handover costs hundreds of passes
MAX_TRIALS = 12
MAX_CORRECTIONS = 2
CORRECTION_GAIN = 0.99


@dataclass(slots=True)
class _Trial:
    point: Evaluation
    f: float
    u: Array  # (x, s)
    t: Array
    logarithm: float  # of the product of the slacks
    residual: Array  # c - s
    violation: float


@dataclass(frozen=True)
class Barrier:
    name = "barrier"

    def run(self, state: State, tools: Tools) -> Steps:
        first = iterate = state.iterate
        bounds, working_set = first.bounds, state.working_set
        x = pushed_inside(first.point.x, bounds.x_lower, bounds.x_upper)
        point = tools.model.evaluate(x) if np.count_nonzero(x != first.point.x) else first.point
        if not point.differentiable():
            return state, Event.STALLED
        tools.hessian.expect_many_steps()
        tools.reset_models(Iterate.at(point, bounds))
        barrier = BarrierStart(tools.model, tools.kkt, tools.hessian, bounds, tools.check_limits)
        for step in barrier.steps(point, working_set):
            iterate = step.state.iterate
            yield step
        if (
            not barrier.has_arrived
            and iterate.primal / RELIEF >= first.primal > tools.options.tol
            and iterate.size > first.step_limit()
        ):
            iterate = first  # it has only followed the objective away
        if iterate is not first:
            working_set = barrier.working_set()
            if barrier.has_arrived and (crossover := _on_bounds(State(iterate, working_set), tools)):
                yield crossover
            if barrier.is_jammed:
                iterate = Iterate.at(iterate.point, bounds)  # a jam inflates the multipliers
        return State(iterate, working_set), Event.SCALES_OUTGROWN if tools.scaler.outgrown(
            iterate
        ) else Event.DONE


def _on_bounds(state: State, tools: Tools) -> Step | None:
    """The crossover, if the active bounds give a solution. A degenerate QP would confirm no working set."""
    iterate = state.iterate
    bounds, x, side = iterate.bounds, iterate.point.x, state.working_set[: iterate.bounds.n]
    point = tools.model.evaluate(np.where(side > 0, bounds.x_upper, np.where(side < 0, bounds.x_lower, x)))
    residuals = point.differentiable() and tools.termination.solution(
        Iterate.at(point, bounds, iterate.multipliers)
    )
    if not residuals:
        return None
    return Step.along(point.x - x, 1.0, State(residuals.iterate, state.working_set), 0, 1, "crossover")


class BarrierStart:
    def __init__(
        self, model: Model, kkt: KKTSolver, hessian: Hessian, bounds: Bounds, check_limits: Callable[[], None]
    ) -> None:
        self._model, self._kkt, self._hessian, self._bounds = model, kkt, hessian, bounds
        self._check_limits, factoring = check_limits, kkt.factoring()
        assert factoring is not None
        self._factoring = factoring
        margin = MARGIN * bounds.inequality
        self._lower, self._upper = bounds.lower - margin, bounds.upper + margin
        self._slacks = Slacks(factoring, self._lower, self._upper, bounds.inequality, bounds.m, blocks=1)
        self.has_arrived = self.is_jammed = False
        self._closing = np.zeros(len(self._slacks.index), dtype=bool)

    def working_set(self) -> Array:
        """The bounds whose slacks fell faster than their multipliers, and the equalities."""
        slacks, inequality = self._slacks, self._bounds.inequality
        working_set, pull = ACTIVE * ~inequality, slacks.gather(self._closing * slacks.z / slacks.t)
        activate(working_set, pull, pull != 0, max(1, self._bounds.n - int(np.count_nonzero(~inequality))))
        return working_set

    def steps(self, point: Evaluation, working_set: Array) -> Iterator[Step]:
        """`point` lies strictly inside the bounds of the variables."""
        bounds, slacks = self._bounds, self._slacks
        here = self._measured(point, point.f, point.c, np.concatenate((point.x, self._first_slacks(point.c))))
        slacks.t, slacks.z, iterate = here.t, np.ones(len(here.t)), Iterate.at(point, bounds)
        self._filter, watch = Filter(here.violation), BarrierWatch(here.violation)
        self._farthest, retries = FAR_X * (1 + largest(point.x)), 0
        while not (watch.jammed or watch.idle) and slacks.t.min(initial=1.0) > 0:
            self._check_limits()
            compact = self._hessian.at(here.point, iterate.multipliers)
            self._kkt.move_to(here.point, compact)
            slacks.factor(PRECISION)
            slope = np.concatenate((iterate.gradient, -iterate.multipliers))
            infeasibility, error = self._errors(slope, here, iterate.multipliers)
            self._factoring.error = error
            predictor = slacks.newton(
                slope, here.residual, 0.0, 0.0, MAX_REFINEMENTS, self._misses(here, error)
            )
            # Under the predictor, the shares that a gap and its multiplier keep add up to 1.
            lead = predictor.t / slacks.t + 1 / 2
            self._closing, self.has_arrived = lead < 0, error <= SMALL_ERROR
            if error <= LAST_ERROR or (self.has_arrived and np.abs(lead).min() > CLEAR):
                return
            found = self._search(
                here, iterate, slope, *self._corrector(slope, here, predictor, infeasibility)
            )
            found = found or self._search(here, iterate, slope, *self._centring(slope, here))
            if found is None:
                d, limit = predictor.step.d, iterate.step_limit()
                if largest(d) <= limit and retries < MAX_RETRIES and not self.has_arrived:
                    limit, retries = RETRY_SHARE * largest(d), retries + 1
                if compact.exact is None or not compact.exact.shorten(d, limit):
                    break
                watch.note(here.violation, error, 0.0)
                continue
            if compact.exact is not None:
                compact.exact.judge_step(1.0)
            here, newton, alpha, trials = found
            following = Iterate.at(here.point, bounds, iterate.multipliers + alpha * newton.step.sigma)
            if not is_finite(following.gradient):
                break
            if compact.exact is None:
                w = following.gradient - iterate.gradient - alpha * newton.gradient
                Bs = alpha * (newton.step.dual_residual - newton.step.gradient)
                self._hessian.update(alpha * newton.step.d, w * slacks.free, Bs * slacks.free)
            z = slacks.z + min(1.0, self._to_boundary() * newton.dual_reach) * newton.z
            central, iterate = self._mu / here.t, following
            slacks.t, slacks.z = here.t, np.clip(z, central / MULTIPLIER_RANGE, central * MULTIPLIER_RANGE)
            watch.note(here.violation, error, alpha)
            size = largest(newton.step.d / bounds.scales.variables)
            shift = 0.0 if compact.exact is None else compact.exact.shift
            yield Step(State(iterate, working_set), size, alpha, 1, trials, Barrier.name, self._mu, shift)
        self.is_jammed = watch.jammed
        if not self.has_arrived:
            self._closing = slacks.t < slacks.z

    def _first_slacks(self, c: Array) -> Array:
        """Well inside, since a slack that starts at its bound cuts every early step short."""
        n = self._bounds.n
        lower, upper = self._lower[n:], self._upper[n:]
        room = np.minimum(
            np.maximum(np.abs(self._bounds.violations(c)), SLACK), SLACK_SHARE * (upper - lower)
        )
        return np.minimum(np.maximum(pushed_inside(c, lower, upper), lower + room), upper - room)

    def _to_boundary(self) -> float:
        return max(TO_BOUNDARY, 1 - self._mu)

    def _errors(self, slope: Array, here: _Trial, y: Array) -> tuple[float, float]:
        """The primal and dual infeasibility, and that together with complementarity."""
        slacks = self._slacks
        mean = (np.abs(y).sum() + slacks.z.sum()) / (len(y) + len(slacks.z))
        relaxation = max(1.0, mean / LARGE_MULTIPLIER)
        dual = largest((slope + slacks.gather(slacks.z)) * self._bounds.inequality)
        infeasibility = max(dual / relaxation, largest(here.residual))
        return infeasibility, max(infeasibility, largest(slacks.t * slacks.z) / relaxation)

    def _misses(self, here: _Trial, error: float) -> Array:
        """By how much a step may miss each row."""
        n = self._bounds.n
        gap = np.minimum(here.u[n:] - self._lower[n:], self._upper[n:] - here.u[n:])
        miss = max(ROW_ERROR * min(error, ROW_ERROR), LEAST_MU)
        return np.where(self._bounds.inequality[n:], GAP_ERROR * gap, miss)

    def _corrector(
        self, slope: Array, here: _Trial, predictor: Newton, infeasibility: float
    ) -> tuple[Newton, Array | float]:
        """Set mu by how far the predictor gets. Mehrotra's second-order term stays if it gets further."""
        slacks, mean = self._slacks, self._slacks.t.dot(self._slacks.z) / len(self._slacks.t)
        primal, dual = min(1.0, predictor.primal_reach), min(1.0, predictor.dual_reach)
        reached = (slacks.t + primal * predictor.t).dot(slacks.z + dual * predictor.z) / len(slacks.t)
        mu = max(mean * min(1.0, reached / mean) ** 3, min(mean, INFEASIBILITY_SHARE * infeasibility))
        if infeasibility <= CENTRED * mean:
            mu = min(mu, LEAST_FALL * mean)  # a blocked predictor must not hold mu at a solved problem
        self._mu = min(max(mu, LEAST_MU), MOST_MU)
        aim = self._mu - min(primal, dual) * predictor.t * predictor.z
        newton = slacks.newton(slope, here.residual, 0.0, aim, MAX_REFINEMENTS)
        if min(newton.primal_reach, newton.dual_reach) >= min(primal, dual):
            return newton, aim
        return slacks.newton(slope, here.residual, 0.0, self._mu, MAX_REFINEMENTS), self._mu

    def _centring(self, slope: Array, here: _Trial) -> tuple[Newton, float]:
        """The plain step under the present products, which is sure to descend."""
        slacks = self._slacks
        self._mu = min(max(slacks.t.dot(slacks.z) / len(slacks.t), LEAST_MU), MOST_MU)
        return slacks.newton(slope, here.residual, 0.0, self._mu, MAX_REFINEMENTS), self._mu

    def _search(
        self, here: _Trial, iterate: Iterate, slope: Array, newton: Newton, aim: Array | float
    ) -> tuple[_Trial, Newton, float, int] | None:
        slacks, mu = self._slacks, self._mu
        step = newton.step
        descent = iterate.gradient.dot(step.d) - iterate.multipliers.dot(step.Jd)
        descent -= mu * (newton.t / here.t).sum()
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
                corrected = slacks.newton(slope, residual, 0.0, aim, 1)
                length = min(1.0, self._to_boundary() * corrected.primal_reach)
                trial = self._trial(here, corrected, length)
                if self._accepts(trial, alpha):
                    return trial, corrected, length, count + extra + 1
            alpha /= 2
        return None

    def _accepts(self, trial: _Trial, alpha: float) -> bool:
        if trial.violation > FEASIBLE and largest(trial.point.x) > self._farthest:
            return False  # out there, rounding would hide the violation
        return (
            self._filter.accepts(trial.violation, self._objective(trial), alpha)
            and trial.point.differentiable()
        )

    def _trial(self, here: _Trial, newton: Newton, alpha: float) -> _Trial:
        self._check_limits()
        u = here.u + alpha * newton.u
        n = self._bounds.n
        point = self._model.evaluate(self._bounds.clip_x(u[:n]))
        f, c, margin = point.f, point.c, u[:n] - point.x
        if np.count_nonzero(margin):
            rise, change = here.point.slopes(margin)  # the model as it would be in the margin
            f, c = f + rise, c + change
        if point.finite:
            s, lower, upper = u[n:], self._lower[n:], self._upper[n:]
            inside = (c - lower >= FOLLOW * (s - lower)) & (upper - c >= FOLLOW * (upper - s))
            u[n:] = np.where(inside & self._bounds.inequality[n:], c, s)
        return self._measured(point, f, c, u)

    def _measured(self, point: Evaluation, f: float, c: Array, u: Array) -> _Trial:
        residual = (c - u[self._bounds.n :]) * self._slacks.rows
        t = self._slacks.at(u)
        return _Trial(point, f, u, t, float(np.log(t).sum()), residual, total_size(residual))

    def _objective(self, trial: _Trial) -> float:
        return trial.f - self._mu * trial.logarithm
