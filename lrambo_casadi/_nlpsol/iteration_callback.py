"""Show the iterates to the Function given as `iteration_callback`."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._engine.records import Point
from .._types import Array
from .errors import InputError
from .settings import Settings, warn


def nlpsol_outputs(point: Point, lam_p: Array) -> list[Array]:
    return [point.x, np.array([point.f]), point.g, point.lam_x, point.lam_g, lam_p]


def as_matrix(sparsity: ca.Sparsity, values: Array) -> ca.DM:
    if len(values) == 1:
        return ca.DM(sparsity, values.item())  # CasADi is slow to recognise a list
    return ca.DM(sparsity, values.tolist()) if len(values) else ca.DM(sparsity)


class IterationCallback:
    """An observer for the engine."""

    def __init__(self, function: ca.Function, settings: Settings, sparsities: list[ca.Sparsity]) -> None:
        if function.n_in() != len(sparsities) or function.n_out() != 1 or function.numel_out() != 1:
            raise InputError(
                "lrambo: 'iteration_callback' must take the six outputs of nlpsol and return one number."
            )
        self._sparsities = [function.sparsity_in(index) for index in range(function.n_in())]
        for name, taken, given in zip(ca.nlpsol_out(), self._sparsities, sparsities, strict=True):
            if not taken.is_empty() and taken != given:
                raise InputError(
                    f"lrambo: 'iteration_callback' takes '{name}' as {taken.dim(True)}, "
                    f"but it is {given.dim(True)}."
                )
        self._function = function
        self._settings = settings
        self._lam_p = np.zeros(sparsities[-1].nnz())

    def __call__(self, iteration: int, point: Point) -> bool:
        if iteration % self._settings.iteration_callback_step:
            return False
        try:
            return self._evaluate(nlpsol_outputs(point, self._lam_p)) != 0
        except Exception as error:
            if not self._settings.iteration_callback_ignore_errors:
                raise
            warn(f"lrambo: ignored an error in 'iteration_callback': {error!r}")
            return False

    def _evaluate(self, values: list[Array]) -> float:
        # A Python callback is entered directly, because C++ would turn its exception into a RuntimeError.
        function = self._function
        in_python = isinstance(function, ca.Callback)
        pairs = list(zip(self._sparsities, values, strict=True))
        if in_python and function.has_eval_buffer():
            views = [each.tobytes() if sparsity.nnz() else None for sparsity, each in pairs]
            answer = np.zeros(1)
            failed = function.eval_buffer(
                tuple(None if each is None else memoryview(each) for each in views), (answer.data.cast("B"),)
            )
            return float(failed or answer[0])
        matrices = [as_matrix(sparsity, each[: sparsity.nnz()]) for sparsity, each in pairs]
        return float(ca.DM((function.eval if in_python else function.call)(matrices)[0]))
