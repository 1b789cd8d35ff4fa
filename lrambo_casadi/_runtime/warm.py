"""The warm solves of one solver: when the runtime takes them over, and how it is called."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from .._engine.records import Request, Sizing
from .._lazy import lazy
from .._options.declaration import Options
from .._problem.kernel import bind, pass_on_interrupt
from .._types import Array
from . import library
from .attempt import ENDINGS, LONE_ENDINGS, Attempt
from .problem import SplitModel
from .records import HANDOVER, MOST_ITERATIONS, REPORT_LENGTH, Report, settings, time_limit

SERIES = 3  # warm starts that show a solver to be used in a loop; a count, so that every run is the same
PATIENCE = 30  # iterations, after which the start was not that warm
REAL_TIME = 0.1  # seconds; a shorter limit leaves no time to compile, so that is done beforehand
WALL_SECONDS = Report._fields.index("wall_seconds")


def suits(options: Options) -> bool:
    """Whether they ask for nothing that only the solver in Python does."""
    return (
        options.native_code == "auto"
        and options.kkt in ("auto", "direct")
        and options.hessian in ("auto", "exact")
        and options.barrier_start != "yes"
        and not (options.print_level or options.keep_memory or options.names_alternative)
    )


class WarmSolves:
    """Threads may make attempts at the same time. `sparsities` are those of the outputs of nlpsol."""

    def __init__(
        self,
        model: Callable[[], SplitModel],
        sparsities: list[ca.Sparsity],
        calc_lam_p: bool,
        options: Options,
    ) -> None:
        self._model, self._sparsities, self._calc_lam_p, self._options = (
            model,
            sparsities,
            calc_lam_p,
            options,
        )
        self._n, self._m = sparsities[0].nnz(), sparsities[2].nnz()
        self._time_limit = time_limit(options)
        self._takes_cold = self._time_limit <= HANDOVER
        self._function: ca.Function | None = None
        self._settings: _Settings | None = None
        self._starts, self._is_prepared = 0, False
        self._lock, self._of_thread = threading.Lock(), threading.local()

    def prepare_for_real_time(self) -> None:
        if self._time_limit <= REAL_TIME:
            self._prepare()

    def _prepare(self) -> None:
        with self._lock:
            if not self._is_prepared:
                own = self._options.own_differentiation
                self._function = library.compiled(self._model(), self._sparsities, self._calc_lam_p, own)
                self._is_prepared = True

    def learn(self, sizing: Sizing | None, success: bool) -> None:
        """From a solve in Python. The scales of a failure serve only while there are no others."""
        if sizing is None or not (success or self._settings is None):
            return
        options, alone = self._options, self._time_limit <= REAL_TIME
        # Python counts the acceptable iterates.
        patience = MOST_ITERATIONS if alone else min(PATIENCE, options.acceptable_streak or math.inf)
        self._settings = _Settings(partial(settings, options, sizing, self._calc_lam_p, patience, alone))

    def attempt(self, request: Request, is_series: bool = False) -> Attempt | None:
        """None if the solve is Python's from the start. `is_series` says that more will follow."""
        if self._settings is None or not (self._takes_cold or request.lam_g0.any() or request.lam_x0.any()):
            return None
        if not (self._is_prepared or _is_square(request)):
            self._starts += 1
            if is_series or self._starts >= SERIES:
                self._prepare()
        if self._function is None:
            return None
        if not hasattr(self._of_thread, "buffer"):
            self._of_thread.buffer = _Buffer(self._function)
        output = self._of_thread.buffer.run(request, self._settings.values)
        report, answer = output[1 : 1 + REPORT_LENGTH], output[1 + REPORT_LENGTH :]
        return self._attempt(output.item(0), report, answer)

    def call(self, given: dict[str, Any]) -> tuple[dict[str, ca.DM], Attempt] | None:
        """The outputs of nlpsol, which never pass through Python. None for a call that is not one solve."""
        function, known = self._function, self._settings
        if (
            function is None
            or known is None
            or not (self._takes_cold or "lam_g0" in given or "lam_x0" in given)
        ):
            return None
        try:
            outputs = function.call({**given, library.SETTINGS: known.matrix})
        except RuntimeError as error:  # the usual way names the mistake
            pass_on_interrupt(error)
            return None
        except NotImplementedError:
            return None
        status = outputs.pop(library.STATUS)
        if type(status) is not ca.DM or len(codes := status.nonzeros()) != 1:
            return None
        return outputs, self._attempt(codes[0], outputs.pop(library.REPORT), outputs.pop(library.ANSWER))

    def _attempt(self, code: float, report: Any, answer: Any) -> Attempt:
        ending = ENDINGS.get(code)
        if ending is None and self._time_limit - float(report[WALL_SECONDS]) < HANDOVER:
            ending = LONE_ENDINGS.get(code)
        return Attempt(ending, report, answer, self._n, self._m)


def _is_square(request: Request) -> bool:
    return bool(np.count_nonzero(request.lbx != request.ubx) == np.count_nonzero(request.lbg == request.ubg))


class _Settings:
    """The last input of the runtime. Most solvers never need it."""

    def __init__(self, make: Callable[[], Array]) -> None:
        self._make = make

    @lazy
    def values(self) -> Array:
        return self._make()

    @lazy
    def matrix(self) -> ca.DM:
        return ca.DM(self.values)


class _Buffer:
    """The runtime on arrays of one thread. CasADi releases the interpreter's lock while it runs."""

    def __init__(self, function: ca.Function) -> None:
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._output = np.zeros(function.nnz_out())
        self._buffer, self._run = bind(function, self._inputs, self._output)
        self._status = sum(map(function.nnz_out, range(function.index_out(library.STATUS))))

    def run(self, request: Request, values: Array) -> Array:
        """The status, the report and the answer."""
        for target, source in zip(self._inputs, (*vars(request).values(), values), strict=True):
            target[:] = source
        self._run()
        return self._output[self._status :].copy()
