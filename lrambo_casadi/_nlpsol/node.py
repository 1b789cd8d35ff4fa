"""The Callback through which CasADi's graphs reach a solver."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._engine.records import Observer, Request
from .._runtime.attempt import Attempt
from .iteration_callback import nlpsol_outputs
from .runner import Runner
from .sensitivity import Sensitivity

INPUT_NAMES = ca.nlpsol_in()
OUTPUT_NAMES = ca.nlpsol_out()


@dataclass
class Caller:
    """Python code that waits for a solve on this thread, with what C++ cannot carry in either direction."""

    observer: Observer | None = None
    request: Request | None = None  # if the inputs have gone round CasADi
    attempt: Attempt | None = None  # if the runtime in C has had them
    error: BaseException | None = None


class _Waiting(threading.local):
    caller: Caller | None = None


class Node(ca.Callback):
    """Has no defaults for omitted bounds, so users only ever see it behind a `Solver`.

    `solver` gives that one, or an equal one if it has gone.
    """

    def __init__(self, runner: Runner, solver: Callable[[], ca.Function]) -> None:
        super().__init__()
        self.runner, self.solver = runner, solver
        self.waiting = _Waiting()
        x, _, g, _, _, p = runner.sparsities
        self._input_sparsities = [x, p, x, x, g, g, x, g]
        self._input_sizes = [each.nnz() for each in self._input_sparsities]
        self.construct("lrambo", {})

    def get_n_in(self) -> int:
        return len(INPUT_NAMES)

    def get_n_out(self) -> int:
        return len(OUTPUT_NAMES)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self._input_sparsities[index]

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self.runner.sparsities[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        caller = self.waiting.caller
        try:
            request = (caller and caller.request) or self._request(arguments)
            # A thread that CasADi has started, for a map, works for one that cannot be told from here.
            is_casadis_thread = sys._getframe().f_back is None
            observer, attempt = (caller.observer, caller.attempt) if caller else (None, None)
            result = self.runner.run(request, observer, is_casadis_thread, attempt)
            for view, values in zip(results, nlpsol_outputs(result.point, result.lam_p), strict=True):
                if view is not None and values.size:
                    np.frombuffer(view)[:] = values
        except BaseException as error:
            if caller is None:
                raise  # Within a larger graph: CasADi prints it and raises a RuntimeError.
            caller.error = error
            return 1
        return 0

    def _request(self, arguments: Sequence[Any]) -> Request:
        """Copies, because the views end with the call and the engine may remember its last point."""
        views = zip(arguments, self._input_sizes, strict=True)
        return Request(
            *(
                np.zeros(size) if view is None or not size else np.frombuffer(view).copy()
                for view, size in views
            )
        )

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        runner = self.runner
        return Sensitivity(runner.nlp, self._input_sparsities, runner.sparsities, runner.settings)

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(
        self, count: int, name: str, names_in: list[str], names_out: list[str], options: dict[str, Any]
    ) -> ca.Function:
        return ca.Function(name, *self._sensitivity.forward(count), names_in, names_out, options)

    def get_reverse(
        self, count: int, name: str, names_in: list[str], names_out: list[str], options: dict[str, Any]
    ) -> ca.Function:
        return ca.Function(name, *self._sensitivity.reverse(count), names_in, names_out, options)
