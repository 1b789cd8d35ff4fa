"""A grey box as nodes of a CasADi graph: its entries, their Jacobian, and their weighted Hessian."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from lrambo_casadi._types import Array, Indices

from ..refusals import UnsupportedModelError
from .box import Box, MalformedAnswer

# A matrix up to this size counts as full, so that a box may drop the entries that happen to be zero.
MAX_FULL = 2500
# Added, modulo 1, to get weights under which the Hessians of different entries do not cancel.
IRRATIONAL = 2**0.5


class Node(ca.Callback):
    """`evaluate` maps dense vectors to the result's nonzeros. A graph does not keep this object alive."""

    def __init__(
        self,
        name: str,
        sizes: list[int],
        pattern: ca.Sparsity,
        evaluate: Callable[..., Array],
        report: Callable[[Exception], None],
        jacobian: Node | None = None,
    ) -> None:
        super().__init__()
        self._sizes, self._pattern, self._jacobian = sizes, pattern, jacobian
        self._evaluate, self._report = evaluate, report
        self._latest: tuple[list[bytes], Array] = [], np.zeros(0)
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        if outputs[0] is None:
            return 0
        # CasADi passes None for zeros.
        given = [
            np.zeros(size).tobytes() if each is None else bytes(each)
            for each, size in zip(inputs, self._sizes, strict=True)
        ]
        if given != self._latest[0]:
            self._latest = given, self.numbers(*map(np.frombuffer, given))
        np.frombuffer(outputs[0])[:] = self._latest[1]
        return 0

    def numbers(self, *arguments: Array) -> Array:
        """NaN where the box fails, and without a call where an argument is not finite."""
        if all(np.isfinite(each).all() for each in arguments):
            try:
                return self._evaluate(*arguments)
            except Exception as error:
                self._report(error)
        return np.full(self._pattern.nnz(), np.nan)

    def has_jac_sparsity(self, output: int, given: int) -> bool:
        return self._jacobian is not None

    def get_jac_sparsity(self, output: int, given: int, symmetric: bool) -> ca.Sparsity:
        assert self._jacobian is not None
        return self._jacobian.sparsity_out(0)

    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def get_jacobian(self, name: str, inputs: Any, outputs: Any, options: Any) -> ca.Function:
        assert self._jacobian is not None
        x, unused = ca.MX.sym("x", self._sizes[0]), ca.MX.sym("result", ca.Sparsity(*self._pattern.shape))
        return ca.Function(name, [x, unused], [self._jacobian(x)], inputs, outputs, options)


class Nodes:
    """The box is tried at `start`, which gives the patterns and shows whether it keeps to its interface."""

    def __init__(self, box: Box, start: Array, note_failure: Callable[[str], None]) -> None:
        width, report = len(start), partial(_report, note_failure, box.block.name)
        _try(box.values, start)
        pattern = _pattern(_try(box.jacobian, start), box.size, width, lower=False)
        self.jacobian = Node("box_jacobian", [width], pattern, _on_pattern(box.jacobian, pattern), report)
        self.values = Node("box", [width], ca.Sparsity.dense(box.size), box.values, report, self.jacobian)
        self.hessian: Node | None = None
        if box.has_hessian:
            weights = 1 + np.arange(box.size) * IRRATIONAL % 1
            try:
                pattern = _pattern(_try(box.hessian, start, weights), width, width, lower=True)
            except UnsupportedModelError:
                # Like Pyomo, take a method that raises NotImplementedError for a missing one.
                return
            evaluate = _on_pattern(box.hessian, pattern)
            self.hessian = Node("box_hessian", [width, box.size], pattern, evaluate, report)


def _try(evaluate: Callable[..., Any], *arguments: Array) -> Any:
    """None after an exception of the box's own, which the solve reports if it meets it too."""
    try:
        return evaluate(*arguments)
    except (MalformedAnswer, UnsupportedModelError):
        raise
    except Exception:
        return None


def _report(note_failure: Callable[[str], None], name: str, error: Exception) -> None:
    text = f"{type(error).__name__}: {error}".rstrip(".")
    note_failure(f"The last external call that failed was to the grey box '{name}': {text}.")


def _pattern(sample: sparse.coo_matrix | None, height: int, width: int, lower: bool) -> ca.Sparsity:
    if sample is None or height * width <= MAX_FULL:
        return ca.Sparsity.lower(width) if lower else ca.Sparsity.dense(height, width)
    return ca.Sparsity.triplet(height, width, sample.row.tolist(), sample.col.tolist())


def _on_pattern(evaluate: Callable[..., sparse.coo_matrix], pattern: ca.Sparsity) -> Callable[..., Array]:
    height = pattern.size1()
    places: Indices = np.array([*pattern.find(), pattern.numel()], dtype=np.intp)

    def nonzeros(*arguments: Array) -> Array:
        matrix = evaluate(*arguments)
        used = matrix.data != 0
        given = matrix.col[used].astype(np.intp) * height + matrix.row[used]
        found = places.searchsorted(given)
        if (places[found] != given).any():
            raise ValueError(
                "a derivative has an entry that it lacked at the start. Keep its zeros as explicit entries"
            )
        return np.bincount(found, matrix.data[used], len(places) - 1).astype(float)

    return nonzeros
