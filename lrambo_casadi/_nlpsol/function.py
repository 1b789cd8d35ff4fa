"""A Function whose graph holds a solver's Python node."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from .._engine.records import Observer, Result
from .._types import Array
from .errors import InputError
from .iteration_callback import as_matrix, nlpsol_outputs
from .node import INPUT_NAMES, OUTPUT_NAMES, Caller, Node
from .settings import warn

NOT_LOADABLE = "CasADi could not load this solver again, as it runs in Python. Use pickle."
NUMERIC = (np.ndarray, ca.DM, float, int)
NO_CODE = "no C code can be generated for this solver, as it runs in Python."


class SolvingFunction(ca.Function):
    """Raises the node's own exceptions, and reports its statistics."""

    # Under Ipopt's name: builds the Function that the script would have got without lrambo.
    _with_ipopt: Callable[[], ca.Function] | None = None

    def __init__(self, node: Node, *definition: Any) -> None:
        super().__init__(*definition)
        self._node = node

    def call(self, *arguments: Any, observer: Observer | None = None) -> Any:
        waiting = self._node.waiting
        arguments, arrays = self._set_aside(arguments)
        outer, caller = waiting.caller, Caller(observer, arrays)
        try:
            waiting.caller = caller
            return super().call(*arguments)
        except RuntimeError:
            if caller.error is None:
                raise
        finally:
            waiting.caller = outer
        raise caller.error

    def _set_aside(self, arguments: tuple[Any, ...]) -> tuple[tuple[Any, ...], dict[str, Array]]:
        """The arguments for CasADi, and the inputs that can reach the node without it."""
        return arguments, {}

    def stats(self, memory: int = 0) -> dict[str, Any]:
        """The statistics of the last solve under Ipopt's keys, or within a callback those so far."""
        stats = self._node.runner.statistics_so_far() or dict(self._latest().stats)
        stats["iterations"] = {key: copy.copy(values) for key, values in stats["iterations"].items()}
        return stats

    def last_solution(self) -> dict[str, ca.DM]:
        """The nlpsol outputs of the last solve, also when it ended in an exception such as Ctrl-C."""
        result = self._latest()
        outputs = nlpsol_outputs(result.point, result.lam_p)
        return dict(zip(OUTPUT_NAMES, map(as_matrix, self._node.runner.sparsities, outputs), strict=True))

    def _latest(self) -> Result:
        result = self._node.runner.latest
        if result is None:
            raise InputError(f"lrambo: '{self.name()}' has no results: no call yet, or the last was refused.")
        return result

    def serialize(self, *arguments: Any) -> Any:
        return self._for_export(NOT_LOADABLE).serialize(*arguments)

    def save(self, *arguments: Any) -> Any:
        return self._for_export(NOT_LOADABLE).save(*arguments)

    def generate(self, *arguments: Any) -> Any:
        return self._for_export(NO_CODE).generate(*arguments)

    def _for_export(self, obstacle: str) -> ca.Function:
        if self._with_ipopt is None:
            raise InputError(f"lrambo: {obstacle}")
        warn(
            f"lrambo: what is written for '{self.name()}' holds the real Ipopt, since lrambo runs in Python."
        )
        return self._with_ipopt()


class NodeOwner(SolvingFunction):
    """The Function of one node, which keeps the node alive for every graph that comes to hold it.

    Graphs do not own Python objects. So the node's inputs pass through an anchor, an identity Function
    that graphs do own, and a node whose owner goes first waits here for as long as its anchor lives.
    """

    _orphans: ClassVar[dict[int, tuple[ca.WeakRef, Node]]] = {}

    def __init__(self, node: Node, name: str, options: dict[str, Any]) -> None:
        inputs = node.mx_in()
        # With an empty argument, making a call takes CasADi a sweep over all the others.
        filled = [each for each in inputs if each.nnz()] or inputs
        anchor = ca.Function("lrambo_anchor", filled, filled, {"never_inline": True})
        anchored = dict(zip(map(id, filled), anchor.call(filled), strict=True))
        outputs = node.call([anchored.get(id(each), each) for each in inputs])
        self._anchor = ca.WeakRef(anchor)
        super().__init__(node, name, inputs, outputs, INPUT_NAMES, OUTPUT_NAMES, options)

    def _set_aside(self, arguments: tuple[Any, ...]) -> tuple[tuple[Any, ...], dict[str, Array]]:
        """CasADi converts an array entry by entry, which can take a tenth of a warm solve."""
        given = arguments[0] if len(arguments) == 1 and not self._node.runner.settings.for_solver else None
        if type(given) is not dict or not all(type(each) in NUMERIC for each in given.values()):
            return arguments, {}
        arrays, shapes = {}, self._node.vector_shapes
        for name, value in given.items():
            if type(value) is np.ndarray and value.dtype.kind not in "fi":  # It may hold symbols.
                return arguments, {}
            if type(value) is np.ndarray and value.dtype == float and value.shape == shapes.get(name):
                arrays[name] = value
        return (given | dict.fromkeys(arrays, 0.0),), arrays

    def __del__(self) -> None:
        if "_node" not in self.__dict__:
            return
        orphans = self._orphans
        orphans[id(self._node)] = (self._anchor, self._node)
        del self.__dict__["this"]  # The C++ side of this Function, and its hold on the anchor.
        for key, (anchor, _) in orphans.copy().items():
            if not anchor.alive():
                orphans.pop(key, None)
