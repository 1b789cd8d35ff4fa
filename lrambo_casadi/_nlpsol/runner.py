"""One numerical call of a solver: the engine, with CasADi's generic options around it."""

from __future__ import annotations

import sys
import threading
import time
from dataclasses import replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from .._engine.engine import Engine
from .._engine.records import Derivatives, Labels, Observer, Point, Request, Result, Sizing
from .._runtime.attempt import Attempt
from .._runtime.problem import SplitModel
from .._runtime.warm import WarmSolves, suits
from .._stand_in.arrivals import announce_solve
from .._stand_in.onlookers import ONLOOKERS, EndedSolve
from .._types import Array
from .derivatives import read_derivatives
from .errors import InputError
from .iteration_callback import IterationCallback
from .model import Model
from .results import LatestResults
from .settings import Settings, warn
from .simple_bounds import BoundDetectingEngine

MILLISECONDS = 1e3


class Runner:
    """Calls from several threads take turns, other than those that the runtime in C finishes."""

    def __init__(self, name: str, model: Model, settings: Settings, labels: Labels) -> None:
        started = time.perf_counter()
        self.name, self.model, self.settings, self.labels = name, model, settings, labels
        self.sparsities = model.output_sparsities()
        settings.check_sizes(model.oracle.nnz_in(0), model.oracle.nnz_out(1))
        function = settings.iteration_callback
        self._observers: list[Observer] = []
        if function is not None and not function.is_null():
            self._observers.append(IterationCallback(function, settings, self.sparsities))
        self.nlp = model.on_columns(settings.expand)
        self._derivatives = read_derivatives(settings.given, model)
        try:
            self._engine: Engine | BoundDetectingEngine = (
                BoundDetectingEngine if settings.detect_simple_bounds else Engine
            )(
                self.nlp,
                settings.method,
                function_options=settings.for_model,
                labels=labels,
                calc_lam_p=bool(settings.calc_lam_p),
                derivatives=Derivatives(**self._derivatives) if self._derivatives else None,
            )
        except ValueError as error:
            raise InputError(str(error)) from error
        self.lock = threading.RLock()
        self.sizing: Sizing | None = None  # of the last solve in Python
        self._running = False
        self._watch: _TimedObservers | None = None
        self._results = LatestResults()
        # Opti hands over a scaled objective.
        self.objective_unit = 1.0
        self._warm = self._warm_solves()
        self._adds_nothing = not (
            settings.print_time
            or settings.output_file
            or settings.bound_consistency
            or settings.warn_initial_bounds
        )
        self._build_seconds = time.perf_counter() - started

    def _warm_solves(self) -> WarmSolves | None:
        settings = self.settings
        as_written = self._derivatives or settings.for_model
        if as_written or self._observers or not (settings.ipopt.warm_start and suits(settings.method)):
            return None
        model = partial(split_model, self._engine)  # a method would make a cycle, and delay the collector
        warm = WarmSolves(model, self.sparsities, bool(settings.calc_lam_p), settings.method)
        warm.prepare_for_real_time()
        return warm

    def split_model(self) -> SplitModel:
        return split_model(self._engine)

    @property
    def latest(self) -> Result | Attempt | None:
        return self._results.get()

    def call_compiled(self, given: Any) -> tuple[dict[str, ca.DM] | None, Attempt | None]:
        """The outputs, if the runtime in C has left nothing to do. Otherwise its attempt, for `run`."""
        if self._warm is None or type(given) is not dict or (found := self._warm.call(given)) is None:
            return None, None
        outputs, attempt = found
        if not (attempt.is_final and self._adds_nothing) or ONLOOKERS:
            return None, attempt
        announce_solve()
        self._results.end(attempt, False)
        self._raise_if_asked(attempt)
        return outputs, attempt

    def statistics_so_far(self) -> dict[str, Any] | None:
        """Those of the running solve, if this call comes from one of its callbacks."""
        watch = self._watch
        if watch is None or watch.calling_thread != threading.get_ident():
            return None
        return self._engine.statistics_so_far() | watch.stats

    def run(
        self,
        request: Request,
        observer: Observer | None = None,
        for_all_threads: bool = False,
        attempt: Attempt | None = None,
    ) -> Result | Attempt:
        """Store the result, and only then raise whatever stopped the solve."""
        announce_solve()
        if self._warm is not None and observer is None and attempt is None:
            attempt = self._warm.attempt(request, is_series=for_all_threads)
        if attempt is not None and attempt.is_final and self._adds_nothing and not ONLOOKERS:
            self._results.end(attempt, for_all_threads)
            self._raise_if_asked(attempt)
            return attempt
        with self.lock:
            if self._running:
                raise InputError(
                    f"lrambo: '{self.name}' was called from its own callback. Call a copy of it."
                )
            started, result = time.perf_counter(), None
            try:
                self._running = True
                self._results.begin()
                result = self._solve(request, observer, attempt)
            finally:
                self._running = False
                self._results.end(result, for_all_threads)
            self._report(request, result, time.perf_counter() - started)
        if result.interruption is not None:
            raise result.interruption
        self._raise_if_asked(result)
        return result

    def _raise_if_asked(self, result: Result | Attempt) -> None:
        if self.settings.error_on_fail and not result.status.success:
            raise RuntimeError(
                f"lrambo: nlpsol process failed: return_status is '{result.status.value}', "
                f"and 'error_on_fail' is set. {result.message}"
            )

    def _solve(self, request: Request, observer: Observer | None, attempt: Attempt | None) -> Result:
        if self.settings.warn_initial_bounds:
            outside = np.flatnonzero((request.x0 < request.lbx) | (request.x0 > request.ubx))
            if outside.size:
                warn(
                    f"lrambo: the initial guess of {self.labels.variable(outside[0])} is outside its bounds."
                )
        watch = _TimedObservers(self._observers if observer is None else [*self._observers, observer])
        self._watch, output_file = watch, self.settings.output_file
        if not self.settings.ipopt.warm_start:
            request = replace(request, lam_x0=np.zeros_like(request.x0), lam_g0=np.zeros_like(request.lbg))
        try:
            if output_file is not None:
                output_file.prepare()
            solve = partial(self._engine.solve, observer=watch if watch.observers else None)
            result = solve(request) if attempt is None else attempt.finished(request, solve)
        except ValueError as error:
            raise InputError(str(error)) from error
        self.sizing = self._engine.sizing
        if self._warm is not None:
            self._warm.learn(self.sizing, result.status.success)
        result.stats.update(watch.stats, n_call_total=1)
        if self.settings.bound_consistency:
            point, sense = result.point, self.settings.sense
            x, lam_x = _consistent(point.x, sense * point.lam_x, request.lbx, request.ubx)
            g, lam_g = _consistent(point.g, sense * point.lam_g, request.lbg, request.ubg)
            result = replace(result, point=Point(x, point.f, g, sense * lam_x, sense * lam_g))
        return result

    def _report(self, request: Request, result: Result, seconds: float) -> None:
        settings = self.settings
        if settings.print_time:
            sys.stdout.write(_time_table(self.name, result.stats))
        if settings.output_file is not None:
            settings.output_file.record(result.status, result.message, result.stats)
        seconds, self._build_seconds = seconds + self._build_seconds, 0.0
        for onlooker in ONLOOKERS:
            options = (settings.ipopt.stated, settings.for_ipopt | self._derivatives)
            onlooker(EndedSolve(self.nlp, request, result, seconds, *options, self.objective_unit, self))


def split_model(engine: Engine | BoundDetectingEngine) -> SplitModel:
    return SplitModel.whole(engine.nlp) if isinstance(engine, Engine) else engine.split_model()


class _TimedObservers:
    def __init__(self, observers: list[Observer]) -> None:
        self.observers = observers
        self.calling_thread: int | None = None
        self.stats = {"n_call_callback_fun": 0, "t_wall_callback_fun": 0.0, "t_proc_callback_fun": 0.0}

    def __call__(self, iteration: int, point: Point) -> bool:
        wall, processor = time.perf_counter(), time.process_time()
        try:
            self.calling_thread = threading.get_ident()
            return any(observer(iteration, point) for observer in self.observers)
        finally:
            self.calling_thread = None
            self.stats["n_call_callback_fun"] += 1
            self.stats["t_wall_callback_fun"] += time.perf_counter() - wall
            self.stats["t_proc_callback_fun"] += time.process_time() - processor


def _consistent(values: Array, multipliers: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Values within their bounds, and multipliers with the sign of the nearer bound."""
    values = np.clip(values, lower, upper)
    below, above = values - lower, upper - values
    least = np.where(np.isfinite(lower) & (below <= above), -np.inf, 0.0)
    most = np.where(np.isfinite(upper) & (above <= below), np.inf, 0.0)
    return values, np.clip(multipliers, least, most)


def _time_table(name: str, stats: dict[str, Any]) -> str:
    parts = [key.removeprefix("n_call_") for key in stats if key.startswith("n_call_") and stats[key]]
    lines = [f"{name:>14} {'t_proc [ms]':>12} {'t_wall [ms]':>12} {'n_eval':>8}\n"]
    for part in sorted(parts):
        processor, wall = (MILLISECONDS * stats[f"t_{clock}_{part}"] for clock in ("proc", "wall"))
        lines.append(f"{part:>14} {processor:12.3f} {wall:12.3f} {stats[f'n_call_{part}']:8d}\n")
    return "".join(lines)
