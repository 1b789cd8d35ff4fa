"""A Function whose graph holds a solver's Python node."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from typing import Any, ClassVar

import casadi as ca

from .._engine.records import Observer, Request, Result
from .._lazy import lazy
from .._runtime.attempt import Attempt
from .._runtime.export import Exported
from .errors import InputError
from .export import generate
from .iteration_callback import as_matrix, nlpsol_outputs
from .node import INPUT_NAMES, OUTPUT_NAMES, Caller, Node
from .plain_call import DEFAULTS, PlainCalls
from .runner import Runner
from .settings import warn

NOT_LOADABLE = "CasADi could not load this solver again, as it runs in Python. Use pickle."
ANCHOR = "lrambo_anchor"
FEW_NUMBERS = 600  # in the outputs, up to which filling them in Python is quicker than a call through CasADi


class SolvingFunction(ca.Function):
    """Raises the node's own exceptions, and reports its statistics."""

    # Under Ipopt's name: builds the Function that the script would have got without lrambo.
    _with_ipopt: Callable[[], ca.Function] | None = None

    _runner: Runner
    _node: Node

    def call(self, *arguments: Any, observer: Observer | None = None) -> Any:
        return self._through(self, arguments, Caller(observer))

    def _through(self, function: ca.Function, arguments: tuple[Any, ...], caller: Caller) -> Any:
        """Call a Function that holds the node."""
        waiting = self._node.waiting
        outer = waiting.caller
        try:
            waiting.caller = caller
            return ca.Function.call(function, *arguments)
        except RuntimeError:
            if caller.error is None:
                raise
        finally:
            waiting.caller = outer
        raise caller.error

    def stats(self, memory: int = 0) -> dict[str, Any]:
        """The statistics of the last solve under Ipopt's keys, or within a callback those so far.

        A thread that has called the solver gets those of its own last call, as from `last_solution`.
        """
        stats = self._runner.statistics_so_far() or dict(self._latest().stats)
        stats["iterations"] = {key: copy.copy(values) for key, values in stats["iterations"].items()}
        return stats

    def last_solution(self) -> dict[str, ca.DM]:
        """The nlpsol outputs of the last solve, also when it ended in an exception such as Ctrl-C."""
        return self._matrices(self._latest())

    def _matrices(self, result: Result | Attempt) -> dict[str, ca.DM]:
        outputs = nlpsol_outputs(result.point, result.lam_p)
        return dict(zip(OUTPUT_NAMES, map(as_matrix, self._runner.sparsities, outputs), strict=True))

    def _latest(self) -> Result | Attempt:
        result = self._runner.latest
        if result is None:
            raise InputError(f"lrambo: '{self.name()}' has no results: no call yet, or the last was refused.")
        return result

    def serialize(self, *arguments: Any) -> Any:
        return self._for_export().serialize(*arguments)

    def save(self, *arguments: Any) -> Any:
        return self._for_export().save(*arguments)

    def generate(self, *arguments: Any) -> Any:
        """Write one self-contained C file, and return its name. Takes that name, options, or both."""
        if self._with_ipopt is not None:
            return self._for_export().generate(*arguments)
        return generate(self._exported(), self._runner, *arguments)

    def _exported(self) -> Exported:
        raise NotImplementedError

    def _for_export(self) -> ca.Function:
        if self._with_ipopt is None:
            raise InputError(f"lrambo: {NOT_LOADABLE}")
        warn(
            f"lrambo: what is written for '{self.name()}' holds the real Ipopt, since lrambo runs in Python."
        )
        return self._with_ipopt()


class NodeOwner(SolvingFunction):
    """The Function of one node, which keeps the node alive for every graph that comes to hold it.

    Graphs do not own Python objects. So the node's inputs pass through an anchor, an identity Function
    that graphs do own, and a node whose owner goes first waits here for as long as its anchor lives.

    All that takes as long as a tiny solve, so it is built when CasADi first asks for the C++ side, `this`.
    """

    _orphans: ClassVar[dict[object, tuple[ca.WeakRef, Node]]] = {}
    _building = threading.RLock()

    def __init__(self, runner: Runner) -> None:
        self._runner, self._plain = runner, PlainCalls(runner.sparsities)
        if runner.settings.for_solver:
            self._build()  # CasADi checks those options

    @lazy
    def this(self) -> Any:
        return self._build()

    @lazy
    def _node(self) -> Node:
        return self.__dict__.setdefault("_node", self._new_node())  # one for all threads

    def _new_node(self) -> Node:
        raise NotImplementedError

    def _lend_node(self, holders: list[ca.Function]) -> None:
        """Keep it for Functions that have come to hold it without this one's anchor."""
        self._release_orphans()
        self._orphans.update({object(): (ca.WeakRef(holder), self._node) for holder in holders})

    def _build(self) -> Any:
        with self._building:
            if "this" not in self.__dict__:
                node, given = self._node, self._runner.settings.for_solver
                inputs = node.mx_in()
                # With an empty argument, making a call takes CasADi a sweep over all the others.
                filled = [each for each in inputs if each.nnz()] or inputs
                anchor = ca.Function(ANCHOR, filled, filled, {"never_inline": True})
                anchored = dict(zip(map(id, filled), anchor.call(filled), strict=True))
                outputs = node.call([anchored.get(id(each), each) for each in inputs])
                # Inlined, a value and its derivatives share one solve; but print_in, for one, needs a call.
                options = {**given, "default_in": list(DEFAULTS.values()), "always_inline": not given}
                function = ca.Function(self._runner.name, inputs, outputs, INPUT_NAMES, OUTPUT_NAMES, options)
                self.__dict__.update(_anchor=ca.WeakRef(anchor), this=function.this)
        return self.__dict__["this"]

    def call(self, *arguments: Any, observer: Observer | None = None) -> Any:
        request: Request | None = None
        attempt = None
        if len(arguments) == 1 and not self._runner.settings.for_solver:
            if observer is None:
                outputs, attempt = self._runner.call_compiled(arguments[0])
                if outputs is not None:
                    return outputs
            request = self._plain.request(arguments[0])
        if request is None:
            return super().call(*arguments, observer=observer)
        if self._plain.numbers_out > FEW_NUMBERS:
            matrices = self._through(
                self._node, ([0.0] * len(INPUT_NAMES),), Caller(observer, request, attempt)
            )
            outputs = dict(zip(OUTPUT_NAMES, matrices, strict=True))
        else:
            outputs = self._matrices(self._runner.run(request, observer, attempt=attempt))
        return dict(sorted(outputs.items()))  # as CasADi sorts them

    def __del__(self) -> None:
        if "this" not in self.__dict__:
            return
        self._orphans[object()] = (self._anchor, self._node)
        del self.__dict__["this"]  # The C++ side of this Function, and its hold on the anchor.
        self._release_orphans()

    def _release_orphans(self) -> None:
        orphans = self._orphans
        for key, (anchor, _) in orphans.copy().items():
            if not anchor.alive():
                orphans.pop(key, None)
