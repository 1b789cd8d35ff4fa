"""The Callbacks through which a graph, and each sweep of it, reach a block."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import casadi as ca
import numpy as np

from ..._types import Array


class Block(Protocol):
    """A function of a column. Its products are those at the last point, with one direction in each row."""

    inputs: int
    outputs: int

    def move_to(self, point: Array) -> Array:
        """Returns its values."""

    def forward(self, seeds: Array) -> Array: ...

    def reverse(self, seeds: Array) -> Array: ...


class Abandoned(Exception):
    """Fails an evaluation without the traceback that CasADi would print."""


class OnArrays(ca.Callback):
    """Each argument comes, and the result goes, transposed. The last of the shapes is the result's."""

    def __init__(self, function: Callable[..., Array], *shapes: tuple[int, int], name: str = "block") -> None:
        super().__init__()
        self._function, self._shapes = function, shapes
        self.construct(name, {"jac_penalty": -1})

    def get_n_in(self) -> int:
        return len(self._shapes) - 1

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._shapes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(*self._shapes[-1])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        arrays = [
            np.zeros(shape[::-1]) if view is None else np.frombuffer(view).reshape(shape[::-1])
            for view, shape in zip(arguments, self._shapes[:-1], strict=True)
        ]
        try:
            if results[0] is not None:
                np.frombuffer(results[0]).reshape(self._shapes[-1][::-1])[:] = self._function(*arrays)
        except Abandoned:
            return 1
        return 0


class Node(OnArrays):
    """A graph does not keep it alive. It has first derivatives only."""

    def __init__(self, block: Block, name: str = "block") -> None:
        self._block, self._point, self._lock = block, b"", threading.RLock()
        self._sweeps: list[OnArrays] = []
        super().__init__(self._at, (block.inputs, 1), (block.outputs, 1), name=name)

    def _at(self, point: Array) -> Array:
        key = point.tobytes()
        with self._lock:
            if key != self._point:
                self._point = b""  # in case of an interrupt
                self._values = self._block.move_to(point[0])
                self._point = key
            return self._values

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(self, count: int, name: str, *names_and_options: Any) -> ca.Function:
        block = self._block
        return ca.Function(
            name, *self._sweep(block.forward, block.inputs, block.outputs, count), *names_and_options
        )

    def get_reverse(self, count: int, name: str, *names_and_options: Any) -> ca.Function:
        block = self._block
        return ca.Function(
            name, *self._sweep(block.reverse, block.outputs, block.inputs, count), *names_and_options
        )

    def _sweep(
        self, product: Callable[[Array], Array], taken: int, given: int, count: int
    ) -> tuple[Any, Any]:
        sweep = self._after_move(product, (taken, count), (given, count))
        point, seeds = sweep.mx_in()
        return [point, ca.MX.sym("values", ca.Sparsity(self._block.outputs, 1)), seeds], [sweep(point, seeds)]

    def _after_move(self, function: Callable[..., Array], *shapes: tuple[int, int]) -> OnArrays:
        """A Callback that takes the point first."""

        def at_point(point: Array, *others: Array) -> Array:
            with self._lock:
                self._at(point)
                return function(*others)

        self._sweeps.append(OnArrays(at_point, (self._block.inputs, 1), *shapes, name=self.name()))
        return self._sweeps[-1]
