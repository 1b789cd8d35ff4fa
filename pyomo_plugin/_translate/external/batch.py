"""Many calls as one node of a CasADi graph, so that a sweep enters Python once for all of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from lrambo_casadi._types import Array

from .differences import evaluate
from .routine import Routine

# A Hessian from values alone takes 4 n^2 of them. With more free arguments, a quasi-Newton model is cheaper.
MAX_TWICE_DIFFERENCED = 6

# (the index of a call that failed, its free arguments, why)
Reporter = Callable[[int, Array, str], None]


class Batch(ca.Callback):
    """Maps the free arguments of `count` calls, end to end, to their derivatives of one order.

    Its own derivatives are products with the batch of the next order. CasADi asks for that once per
    direction, so the latest result is kept. A graph does not keep this object alive.
    """

    def __init__(
        self, name: str, routine: Routine, shape: tuple[int, int], report: Reporter, order: int = 0
    ) -> None:
        super().__init__()
        self._routine, self._shape, self._report, self._order = routine, shape, report, order
        count, width = shape
        self._members = np.arange(count)
        self._pattern = ca.kron(ca.Sparsity.diag(count), ca.Sparsity.dense(width**order, width))
        self._highest = 2 if routine.has_gradients or width <= MAX_TWICE_DIFFERENCED else 1
        self._next: Batch | None = None
        self._latest: tuple[bytes | None, Array] = None, np.zeros(0)
        self.construct(name, {})

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._pattern.size2())

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._pattern.size1())

    def has_jac_sparsity(self, output: int, given: int) -> bool:
        return True

    def get_jac_sparsity(self, output: int, given: int, symmetric: bool) -> ca.Sparsity:
        return self._pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        if outputs[0] is None:
            return 0
        # CasADi passes None for zeros.
        given = np.zeros(self._shape).tobytes() if inputs[0] is None else bytes(inputs[0])
        known, numbers = self._latest
        if given != known:
            points = np.frombuffer(given).reshape(self._shape)
            numbers, errors = evaluate(self._routine, self._members, points, self._order)
            self._latest = given, numbers
            for member, text in errors.items():
                self._report(member, points[member], text)
                break
        np.frombuffer(outputs[0])[:] = numbers.ravel()
        return 0

    def has_forward(self, directions: int) -> bool:
        return self._order < self._highest

    def has_reverse(self, directions: int) -> bool:
        return self._order < self._highest

    def get_forward(self, directions: int, name: str, inputs: Any, outputs: Any, options: Any) -> ca.Function:
        return ca.Function(name, *self._product(directions, False), inputs, outputs, options)

    def get_reverse(self, directions: int, name: str, inputs: Any, outputs: Any, options: Any) -> ca.Function:
        return ca.Function(name, *self._product(directions, True), inputs, outputs, options)

    def _product(self, directions: int, transposed: bool) -> tuple[list[ca.MX], list[ca.MX]]:
        if self._next is None:
            self._next = Batch(f"{self.name()}_d", self._routine, self._shape, self._report, self._order + 1)
        rows, columns = self._pattern.shape
        arguments, unused = ca.MX.sym("arguments", columns), ca.MX.sym("result", ca.Sparsity(rows, 1))
        jacobian = ca.MX(self._pattern, self._next(arguments))
        jacobian = jacobian.T if transposed else jacobian
        seeds = ca.MX.sym("seeds", jacobian.size2(), directions)
        return [arguments, unused, seeds], [jacobian @ seeds]
