"""The solver behind both hosts: a CasADi graph in, unscaled results and statistics out."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from .._driver.solve import Handover, Outcome, Stop, solve
from .._driver.start import Start
from .._limits import Clock
from .._model import Scales
from .._options.declaration import Options
from .._phases.base import Step
from .._problem.graph import Graph
from .._problem.structure import estimated_entries, sweeps_cost_more
from .._status import Status
from .._types import Array
from .._vectors import is_finite
from .log import Log
from .messages import describe, describe_invalid
from .method import Method, first_choice, require_storage
from .records import Derivatives, Labels, Observer, Point, Progress, Request, Result, Sizing
from .statement import Statement, unscaled
from .statistics import Trace, statistics
from .widening import WIDENING_STEPS, matters, widened


class Engine:
    """Solves one model many times. Not thread-safe: use one engine per thread, or a lock.

    `nlp` is an SX or MX Function (x, p) -> (f, g) on dense column vectors (p and g may be 0 by 1).
    `function_options` go to every CasADi Function that the engine builds (jit, compiler, jit_options...).
    `units` are the factors by which the user scales f, x and g.
    `graph` is that of an earlier engine for the same `nlp`, with the derivatives that it has built.
    Raises ValueError, here or in `solve`, for a problem too large for the chosen method.
    """

    def __init__(
        self,
        nlp: ca.Function,
        options: Options,
        *,
        function_options: Mapping[str, Any] | None = None,
        labels: Labels | None = None,
        calc_lam_p: bool = True,
        derivatives: Derivatives | None = None,
        units: Scales | None = None,
        graph: Graph | None = None,
    ) -> None:
        self.nlp, self.options = nlp, options
        self._labels, self._calc_lam_p = labels or Labels(), calc_lam_p
        n, m = nlp.nnz_in(0), nlp.nnz_out(1)
        require_storage(options, n, m, min(n, m))
        self._statement = Statement(options, n, m, units)
        native, own = options.native_code == "auto", options.own_differentiation
        self.graph = graph = graph or Graph(nlp, function_options or {}, derivatives, native, own)
        self._clock = Clock(options.max_wall_time, options.max_cpu_time)
        self._entries = cache(partial(estimated_entries, graph))
        self._first = self._method = self._build(first_choice(graph, options, self._entries))
        self._solved = False  # whether the last solve succeeded, and left scales and models to go on with

    def _build(self, name: str) -> Method:
        return Method(name, self.graph, self.options, self._clock, self._entries)

    @cached_property
    def _direct(self) -> Method:
        return self._build("direct")

    def solve(
        self,
        request: Request,
        observer: Observer | None = None,
        write: Callable[[str], object] | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """`write` receives the log, as text with line ends, as `print_level` asks; the default is stdout.

        Raises ValueError for ill-posed bounds (lb > ub, lb = inf, ub = -inf, NaN), named through the labels.
        """
        graph, progress = self.graph, progress or Progress()
        self._clock.start(progress.wall, progress.processor)
        request = self._statement.checked(request, self._labels)
        graph.begin(request.p)
        self._log, self._trace = Log(write or sys.stdout.write, self.options), Trace(progress.rows)
        self._observer = observer
        self._user_errors: Any = np.geterr()
        rebuilds = self._first.parts.kkt.rebuilds
        watching = graph.failures.watching() if graph.has_opaque_calls else nullcontext()
        with np.errstate(all="ignore"), watching:  # the loops test for NaN and infinity themselves
            outcome = self._iterate(request)
            if matters(outcome, request, self.options):
                outcome = self._widen(outcome, request)
            point, message = self._answer(outcome, request)
        self._observer, self._solved = None, outcome.status.success
        lam_p = np.zeros(len(request.p)) + math.nan
        if self._calc_lam_p and len(lam_p) and outcome.residuals is not None:
            lam_p = graph.parameter_multipliers(point.x, point.lam_g)
        stats = self._statistics(outcome.status)
        stats.update(n_factor_rebuilds=self._first.parts.kkt.rebuilds - rebuilds)
        residuals = outcome.residuals
        violation, error = (
            (residuals.iterate.violation, residuals.error) if residuals else (math.nan, math.nan)
        )
        result = Result(point, lam_p, outcome.status, message, violation, error, stats, outcome.interruption)
        self._log.summary(result)
        return result

    @property
    def sizing(self) -> Sizing | None:
        """That of the last solve, if the runtime in C can go on under it."""
        method, scales = self._method, self._method.model.scales
        if method.name != "direct" or len(scales.variables) != self.graph.n or not self.graph.has_objective:
            return None
        return Sizing(scales.variables, scales.origin, method.scaler.objective_size)

    def statistics_so_far(self) -> dict[str, Any]:
        """For an observer: those of the running solve, up to the iterate that it is being shown."""
        return self._statistics(None)

    def _statistics(self, status: Status | None) -> dict[str, Any]:
        stats = statistics(
            status, self._trace, self.graph.meters, self._clock.wall(), self._clock.processor()
        )
        return stats | {"kkt": self._method.name, "hessian": self._method.hessian}

    def _iterate(self, request: Request) -> Outcome:
        """Under `auto`, hand the latest point to `direct` once sweeps have cost more than Jacobians would."""
        solved, self._solved = self._solved, False
        resume = solved and self.options.keep_memory
        last, self._method = self._method, self._method if resume else self._first
        self._log.opening(request, self._method.name)

        multipliers = np.concatenate((request.lam_x0, request.lam_g0))
        if not is_finite(multipliers):
            multipliers[~np.isfinite(multipliers)] = 0.0
        sized = resume or (solved and last is self._method and bool(np.count_nonzero(multipliers)))
        outcome = self._run(request, request.x0, multipliers, sized, resume)
        if isinstance(outcome, Outcome):
            return outcome
        latest = unscaled(outcome.latest.iterate, outcome.latest.bound_multipliers)
        self._log.note("Sweeps have cost more than Jacobians would; going on with kkt=direct.")
        try:
            self._method = self._direct
            multipliers = np.concatenate((latest.lam_x * latest.lam_g.any(), latest.lam_g))
            second = self._run(request, latest.x, multipliers, False, False)
        except KeyboardInterrupt as interrupt:
            return Outcome(Status.USER_STOP, outcome.best, interrupt)
        assert isinstance(second, Outcome)
        return replace(second, residuals=second.residuals or outcome.best)

    def _widen(self, outcome: Outcome, request: Request) -> Outcome:
        assert outcome.residuals is not None
        point = unscaled(outcome.residuals.iterate, outcome.residuals.bound_multipliers)
        self._log.note("Going on with the bounds widened by bound_relax_factor.")
        multipliers = np.concatenate((point.lam_x, point.lam_g))
        wider = self._run(widened(request, self.options), point.x, multipliers, True, True, WIDENING_STEPS)
        assert isinstance(wider, Outcome)
        no_worse = wider.status.success and outcome.status is not Status.SOLVED
        return wider if no_worse or wider.status in (Status.SOLVED, Status.USER_STOP) else outcome

    def _run(
        self,
        request: Request,
        x: Array,
        multipliers: Array,
        sized: bool,
        resume: bool,
        steps: int | None = None,
    ) -> Outcome | Handover:
        """With `steps`, it goes on from the end of a run, for so many at most."""
        method, statement, options, number = (
            self._method,
            self._statement,
            self.options,
            len(self._trace.rows),
        )
        if steps is not None:
            options = replace(options, max_iter=min(options.max_iter, number + steps))
        bounds = statement.bounds(request, method.scales_for(statement.units, sized, resume))
        warm = resume or (number == self._trace.inherited and bool(np.count_nonzero(multipliers)))
        start = Start(x, multipliers, bounds, warm, sized, resume, number)
        may_switch = method.may_hand_over and steps is None
        method.prepare(start, self._log.note)
        try:
            limits = self._clock, self._report, self._sweeps_cost_more if may_switch else lambda: False
            return solve(method.model, start, method.parts, method.scaler, options, *limits)
        finally:
            method.release()

    def _sweeps_cost_more(self) -> bool:
        return sweeps_cost_more(self.graph, len(self._trace.rows))

    def _report(self, phase: str, number: int, step: Step) -> None:
        iterate = step.state.iterate
        objective, dual = iterate.point.f / iterate.bounds.scales.objective, iterate.unscaled_dual()
        self._trace.record(phase, step, objective, dual)
        self._log.iteration(number, step, objective, dual)
        if self._observer is None:
            return
        point = unscaled(iterate, iterate.bound_multipliers())
        try:
            with self._trace.timing_callback(), np.errstate(**self._user_errors):
                stop = self._observer(number, point)
        except BaseException as error:
            raise Stop from error
        if stop:
            raise Stop

    def _answer(self, outcome: Outcome, request: Request) -> tuple[Point, str]:
        status, gradient = outcome.status, None
        if outcome.residuals is not None:
            point = unscaled(outcome.residuals.iterate, outcome.residuals.bound_multipliers)
            if self.options.bound_relax_factor:
                point = replace(point, x=np.clip(point.x, request.lbx, request.ubx))
        else:
            point, gradient = self._at_start(request)
        if status is Status.INVALID_NUMBER and gradient is not None:
            message = describe_invalid(point, gradient, request, self._labels)
        else:
            message = describe(status, point, request, self._labels, self.options.violation_tol)
        if outcome.fault:
            message += f" {outcome.fault}."
        failure = "" if status.success else self.graph.failures.text
        return point, message + (f" The model failed with: {failure}" if failure else "")

    def _at_start(self, request: Request) -> tuple[Point, Array]:
        """The start, for a solve that reached no iterate, and the gradient of f plus the sum of the rows."""
        model = self._method.model
        x, zero = np.minimum(np.maximum(request.x0, request.lbx), request.ubx), np.zeros(model.n)
        if not np.isfinite(x).all():
            return Point(x, math.nan, np.full(model.m, np.nan), zero, np.zeros(model.m)), zero
        model.restart(Scales.none(model.n, model.m), np.zeros(0, dtype=np.intp))
        start = model.evaluate(x)
        return Point(x, start.f, start.c, zero, np.zeros(model.m)), start.gradient(np.ones(model.m))
