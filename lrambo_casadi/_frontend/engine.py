"""The solver behind both hosts: a CasADi graph in, unscaled results and statistics out."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from .._combinations import STORED_JACOBIAN_METHODS
from .._kkt.seminormal import factor_fits, require_factor_storage
from .._kkt.stored import require_jacobian_storage
from .._limits import Clock
from .._options import Options
from .._problem.curvature import LagrangianCurvature
from .._problem.graph import Graph
from .._problem.jacobian import JacobianModel
from .._problem.products import ProductModel
from .._problem.structure import jacobian_is_costly, require_entry_storage, suits_dense_algebra
from .._sqp.iterate import Iterate
from .._sqp.outer import Progress
from .._sqp.parts import choose_parts, require_storage
from .._sqp.solve import Outcome, Start, Stop, solve
from .._status import Status
from .._types import Array
from .log import Log
from .messages import check_bounds, describe, describe_invalid
from .records import Labels, Observer, Point, Request, Result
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
    ) -> None:
        self.nlp, self.options = nlp, options
        self._labels, self._calc_lam_p = labels or Labels(), calc_lam_p
        require_storage(options, nlp.nnz_in(0), nlp.nnz_out(1))
        self._graph = graph = Graph(nlp, function_options or {})
        self._method = options.kkt
        if self._method == "auto":
            self._method = "seminormal" if factor_fits(graph.m) and jacobian_is_costly(graph) else "direct"
        self._model: JacobianModel | ProductModel
        sparse_pattern = None
        if self._method == "direct":
            require_entry_storage(graph)
            dense = suits_dense_algebra(graph.pattern)
            self._model, sparse_pattern = JacobianModel(graph, dense), None if dense else graph.pattern
        else:
            self._model = ProductModel(graph)
        self._clock = Clock(options.max_wall_time, options.max_cpu_time)
        curvature = partial(LagrangianCurvature, graph, self._model)
        self._parts = choose_parts(options, self._method, self._model, sparse_pattern, curvature, self._clock)
        self._resumable = False

    def solve(
        self, request: Request, observer: Observer | None = None, write: Callable[[str], object] | None = None
    ) -> Result:
        """`write` receives the log, as text with line ends, as `print_level` asks; the default is stdout.

        Raises ValueError for ill-posed bounds (lb > ub, lb = inf, ub = -inf, NaN), named through the labels.
        """
        self._clock.start()
        start = self._prepare(request)
        log, history = Log(write or sys.stdout.write, self.options), History()
        log.opening(request, self._method)
        rebuilds = getattr(self._parts.kkt, "rebuilds", 0)

        def report(progress: Progress) -> None:
            iterate, scale = progress.iterate, self._model.objective_scale
            objective, dual = iterate.point.f / scale, iterate.dual / scale
            history.record(progress, objective, dual)
            log.iteration(progress, objective, dual)
            if observer is not None:
                point = self._unscaled(iterate, iterate.bound_multipliers())
                try:
                    with history.timing_callback(), np.errstate(**user_errors):
                        stop = observer(progress.number, point)
                except BaseException as error:
                    raise Stop from error
                if stop:
                    raise Stop

        # The loops test for NaN and infinity themselves.
        user_errors: Any = np.geterr()
        with np.errstate(all="ignore"):
            outcome = solve(self._model, start, self._parts, self.options, self._clock, report)
            point, message = self._answer(outcome, request)
        self._resumable = self.options.keep_memory and outcome.status.success
        lam_p = np.full(len(request.p), np.nan)
        if self._calc_lam_p and len(lam_p) and outcome.verdict is not None:
            lam_p = self._graph.parameter_multipliers(point.x, point.lam_g)
        stats = statistics(outcome.status, history, self._graph.meters, self._clock)
        stats.update(kkt=self._method, n_factor_rebuilds=getattr(self._parts.kkt, "rebuilds", 0) - rebuilds)
        verdict = outcome.verdict
        violation, error = (verdict.iterate.violation, verdict.error) if verdict else (math.nan, math.nan)
        result = Result(point, lam_p, outcome.status, message, violation, error, stats, outcome.interruption)
        log.summary(result)
        return result

    def _prepare(self, request: Request) -> Start:
        check_bounds(request, self._labels)
        if self._method == "seminormal":
            require_factor_storage(int(np.count_nonzero(request.lbg == request.ubg)))
        elif self._method in STORED_JACOBIAN_METHODS:
            equalities = int(np.count_nonzero(request.lbg == request.ubg))
            require_jacobian_storage(self._method, self._graph.n, equalities)
        self._graph.parameters[:] = request.p
        for meter in self._graph.meters.values():
            meter.clear()
        resume, self._resumable = self._resumable, False
        if not resume:
            self._model.restart()
        self._model.fixed = (request.lbx == request.ubx).nonzero()[0]
        multipliers = np.concatenate((request.lam_x0, request.lam_g0))
        return Start(
            request.x0,
            np.where(np.isfinite(multipliers), multipliers, 0.0),
            np.concatenate((request.lbx, request.lbg)),
            np.concatenate((request.ubx, request.ubg)),
            resume,
        )

    def _unscaled(self, iterate: Iterate, bound_multipliers: Array) -> Point:
        scale, row_scale, point = self._model.objective_scale, self._model.row_scale, iterate.point
        lam_g = iterate.multipliers * row_scale / scale
        # Adding zero turns -0.0 into 0.0.
        return Point(
            point.x.copy(), point.f / scale, point.c / row_scale, bound_multipliers / scale + 0.0, lam_g + 0.0
        )

    def _answer(self, outcome: Outcome, request: Request) -> tuple[Point, str]:
        if outcome.verdict is not None:
            point = self._unscaled(outcome.verdict.iterate, outcome.verdict.bound_multipliers)
            return point, describe(outcome.status, point, request, self._labels, self.options.violation_tol)
        n, m = self._graph.n, self._graph.m
        x = np.minimum(np.maximum(request.x0, request.lbx), request.ubx)
        point, gradient = Point(x, math.nan, np.full(m, np.nan), np.zeros(n), np.zeros(m)), np.zeros(n)
        if outcome.status is not Status.INVALID_NUMBER:
            return point, describe(outcome.status, point, request, self._labels, self.options.violation_tol)
        if np.isfinite(x).all():
            self._model.restart()
            start = self._model.evaluate(x)
            point, gradient = Point(x, start.f, start.c, point.lam_x, point.lam_g), start.gradient(np.ones(m))
        return point, describe_invalid(point, gradient, request, self._labels)
