"""The solver behind both hosts: a CasADi graph in, unscaled results and statistics out."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._limits import Clock
from .._options.declaration import Options
from .._problem.graph import Graph
from .._problem.structure import sweeps_cost_more
from .._sqp.outer import Progress
from .._sqp.solve import Outcome, Start, Stop, solve
from .._status import Status
from .._types import Array
from .log import Log
from .messages import check_bounds, describe, describe_invalid
from .method import Method, first_choice, require_storage
from .records import Derivatives, Labels, Observer, Point, Request, Result
from .statistics import History, statistics


class Engine:
    """Solves one model many times. Not thread-safe: use one engine per thread, or a lock.

    `nlp` is an SX or MX Function (x, p) -> (f, g) on dense column vectors (p and g may be 0 by 1).
    `function_options` go to every CasADi Function that the engine builds (jit, compiler, jit_options...).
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
    ) -> None:
        self.nlp, self.options = nlp, options
        self._labels, self._calc_lam_p = labels or Labels(), calc_lam_p
        n, m = nlp.nnz_in(0), nlp.nnz_out(1)
        require_storage(options, n, m, min(n, m))
        self._graph = graph = Graph(nlp, function_options or {})
        self._clock = Clock(options.max_wall_time, options.max_cpu_time)
        self._first = self._method = Method(first_choice(graph, options), graph, options, self._clock)
        self._resumable = False

    @cached_property
    def _direct(self) -> Method:
        return Method("direct", self._graph, self.options, self._clock)

    def solve(
        self, request: Request, observer: Observer | None = None, write: Callable[[str], object] | None = None
    ) -> Result:
        """`write` receives the log, as text with line ends, as `print_level` asks; the default is stdout.

        Raises ValueError for ill-posed bounds (lb > ub, lb = inf, ub = -inf, NaN), named through the labels.
        """
        self._clock.start()
        check_bounds(request, self._labels)
        self._graph.parameters[:] = request.p
        for meter in self._graph.meters.values():
            meter.clear()
        self._log, self._history = Log(write or sys.stdout.write, self.options), History()
        self._observer = observer
        self._user_errors: Any = np.geterr()
        rebuilds = self._first.parts.kkt.rebuilds
        with np.errstate(all="ignore"):  # the loops test for NaN and infinity themselves
            outcome = self._iterate(request)
            point, message = self._answer(outcome, request)
        self._observer = None
        self._resumable = self.options.keep_memory and outcome.status.success
        lam_p = np.full(len(request.p), np.nan)
        if self._calc_lam_p and len(lam_p) and outcome.verdict is not None:
            lam_p = self._graph.parameter_multipliers(point.x, point.lam_g)
        stats = statistics(outcome.status, self._history, self._graph.meters, self._clock)
        stats.update(kkt=self._method.name, n_factor_rebuilds=self._first.parts.kkt.rebuilds - rebuilds)
        verdict = outcome.verdict
        violation, error = (verdict.iterate.violation, verdict.error) if verdict else (math.nan, math.nan)
        result = Result(point, lam_p, outcome.status, message, violation, error, stats, outcome.interruption)
        self._log.summary(result)
        return result

    def statistics_so_far(self) -> dict[str, Any]:
        """For an observer: those of the running solve, up to the iterate that it is being shown."""
        return statistics(None, self._history, self._graph.meters, self._clock)

    def _iterate(self, request: Request) -> Outcome:
        """Under `auto`, hand the best point to `direct` once sweeps have cost more than Jacobians would."""
        resume, self._resumable = self._resumable, False
        self._method = self._method if resume else self._first
        self._method.prepare(request, resume)
        self._log.opening(request, self._method.name)

        def too_costly() -> bool:
            return sweeps_cost_more(self._graph, len(self._history.rows))

        may_switch = self.options.kkt == "auto" and self._method.name == "seminormal"
        self._clock.over_budget = too_costly if may_switch else None
        outcome = self._run(request, request.x0, request.lam_x0, request.lam_g0, resume)
        self._clock.over_budget = None
        if not (may_switch and outcome.status is Status.STALLED and outcome.verdict and too_costly()):
            return outcome
        best = self._method.unscaled(outcome.verdict.iterate, outcome.verdict.bound_multipliers)
        self._log.switch()
        self._method = self._direct
        self._method.prepare(request, False)
        return self._run(request, best.x, best.lam_x * best.lam_g.any(), best.lam_g, False)

    def _run(self, request: Request, x: Array, lam_x: Array, lam_g: Array, resume: bool) -> Outcome:
        multipliers = np.concatenate((lam_x, lam_g))
        multipliers[~np.isfinite(multipliers)] = 0.0
        lower, upper = np.concatenate((request.lbx, request.lbg)), np.concatenate((request.ubx, request.ubg))
        start = Start(x, multipliers, lower, upper, resume, len(self._history.rows))
        return solve(self._method.model, start, self._method.parts, self.options, self._clock, self._report)

    def _report(self, progress: Progress) -> None:
        iterate, scale = progress.iterate, self._method.model.objective_scale
        objective, dual = iterate.point.f / scale, iterate.dual / scale
        self._history.record(progress, objective, dual)
        self._log.iteration(progress, objective, dual)
        if self._observer is None:
            return
        point = self._method.unscaled(iterate, iterate.bound_multipliers())
        try:
            with self._history.timing_callback(), np.errstate(**self._user_errors):
                stop = self._observer(progress.number, point)
        except BaseException as error:
            raise Stop from error
        if stop:
            raise Stop

    def _answer(self, outcome: Outcome, request: Request) -> tuple[Point, str]:
        if outcome.verdict is not None:
            point = self._method.unscaled(outcome.verdict.iterate, outcome.verdict.bound_multipliers)
        else:
            point, gradient = self._at_start(request)
            if outcome.status is Status.INVALID_NUMBER:
                return point, describe_invalid(point, gradient, request, self._labels)
        return point, describe(outcome.status, point, request, self._labels, self.options.violation_tol)

    def _at_start(self, request: Request) -> tuple[Point, Array]:
        """The start, for a solve that reached no iterate, and the gradient of f plus the sum of the rows."""
        model = self._method.model
        x, zero = np.minimum(np.maximum(request.x0, request.lbx), request.ubx), np.zeros(model.n)
        if not np.isfinite(x).all():
            return Point(x, math.nan, np.full(model.m, np.nan), zero, np.zeros(model.m)), zero
        model.restart()
        start = model.evaluate(x)
        return Point(x, start.f, start.c, zero, np.zeros(model.m)), start.gradient(np.ones(model.m))
