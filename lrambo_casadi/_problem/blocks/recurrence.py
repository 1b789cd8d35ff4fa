"""Sweeps through a chain of steps, as solves with a banded triangular matrix.

With u the chain's inputs and z the results of all steps, dz = L dz + B du, where L and B hold the slopes of
the steps. They are found once at each point, for all steps together.
"""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.sparse import csr_matrix

from ..._types import Array
from ..._vectors import all_finite
from ..chain.lifting import column_of
from ..chain.network import Unsuited, sums
from ..chain.vectorised import mapped_kernel
from ..expansion import is_plain
from ..expressions import Setting
from ..matrices import pattern_of
from ..operations import size_of
from .wiring import trace

FEWEST_STEPS = 100
MOST_STEP_WORK = 200_000  # of a step times its arguments: about the instructions that give its slopes
MOST_STORED_NUMBERS = 2**24  # in the slopes, and in the band


class Recurrence:
    """Raises Unsuited unless the Function is a long chain of one small step, and outputs each state."""

    def __init__(self, function: ca.Function, setting: Setting) -> None:
        wiring = trace(function, {})
        self._wiring, step, steps = wiring, wiring.step, len(wiring.arguments)
        inputs = self.inputs = function.nnz_in()
        self.outputs = function.nnz_out()
        self._results = results = steps * step.nnz_out()
        is_known = np.arange(inputs + results) < inputs
        is_known[wiring.outputs] = True
        if steps < FEWEST_STEPS or not is_known[wiring.arguments].all():
            raise Unsuited
        if size_of(step).work * step.nnz_in() > MOST_STEP_WORK or not is_plain(function):
            raise Unsuited
        symbols, transposed = _slopes(step)
        pattern = pattern_of(transposed.sparsity())
        if steps * len(pattern.rows) > MOST_STORED_NUMBERS:
            raise Unsuited
        rows = (np.arange(steps)[:, None] * step.nnz_out() + pattern.rows).ravel()
        columns = wiring.arguments[:, pattern.columns].ravel() - inputs
        self._inner, self._outer = np.flatnonzero(columns >= 0), np.flatnonzero(columns < 0)
        lags = (rows - columns)[self._inner]
        self._width = 1 + int(lags.max(initial=0))
        if results * self._width > MOST_STORED_NUMBERS:
            raise Unsuited
        self._in_band = columns[self._inner] * self._width + lags
        starts = np.searchsorted(rows[self._outer], np.arange(results + 1))
        self._B = csr_matrix(
            (np.zeros(len(self._outer)), columns[self._outer] + inputs, starts), (results, inputs)
        )
        self._slopes = mapped_kernel(
            "slopes", [symbols], [transposed], [np.zeros(wiring.arguments.shape)], setting
        )
        self._known = np.zeros(inputs + results)
        ends = np.cumsum([function.nnz_in(i) for i in range(function.n_in())])
        self._values = setting.kernel("values", function, np.split(self._known, ends)[:-1])

    def move_to(self, point: Array) -> Array:
        self._known[: self.inputs] = point
        values = self._values.run(self._values.inputs[0])
        self._known[self._wiring.outputs] = values
        self.__dict__.pop("_band", None)
        return values

    @cached_property
    def _band(self) -> Array:
        """I - L, without its diagonal. It fills B too."""
        slopes = self._slopes.run(self._known.take(self._wiring.arguments))
        self._B.data[:] = slopes.take(self._outer)
        return (
            sums(self._in_band, -slopes.take(self._inner), self._results * self._width)
            .reshape(-1, self._width)
            .T
        )

    def forward(self, seeds: Array) -> Array:
        band, changes = self._band, np.empty((len(seeds), len(self._known)))
        changes[:, : self.inputs] = seeds
        for seed, change in zip(seeds, changes, strict=True):
            forcing = self._B @ seed
            if not all_finite(forcing):  # an input that stays as it is may have an infinite slope
                moving = seed.nonzero()[0]
                forcing = self._B[:, moving] @ seed[moving]
            change[self.inputs :] = dtbtrs(band, forcing, "L", "N", "U", overwrite_b=True)[0]
        return changes.take(self._wiring.outputs, axis=1)

    def reverse(self, seeds: Array) -> Array:
        band, products, transposed = self._band, np.empty((len(seeds), self.inputs)), self._B.T
        for seed, product in zip(seeds, products, strict=True):
            weights = sums(self._wiring.outputs, seed, len(self._known))
            adjoints = dtbtrs(band, weights[self.inputs :], "L", "T", "U", overwrite_b=True)[0]
            product[:] = weights[: self.inputs] + transposed @ adjoints
        return products


def _slopes(step: ca.Function) -> tuple[ca.SX, ca.SX]:
    """The symbols of a step's arguments, and the transposed Jacobian of its results."""
    inputs = [ca.SX.sym("a", step.sparsity_in(i)) for i in range(step.n_in())]
    symbols, results = (
        ca.vertcat(*map(column_of, each)) for each in (inputs, step.call(inputs, True, False))
    )
    return symbols, ca.sparsify(ca.jtimes(results, symbols, ca.SX.eye(symbols.numel()))).T
