"""A CasADi Function from a simulator on NumPy arrays, and its products with the Jacobian."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from ._problem.blocks.node import Abandoned, Node
from ._problem.kernel import WATCHING
from ._types import Array

Value = Callable[[Array], Any]
Product = Callable[[Array, Array], Any]


def simulator(
    value: Value,
    *,
    inputs: int,
    outputs: int,
    forward: Product | None = None,
    reverse: Product | None = None,
    batched: bool = False,
) -> ca.Function:
    """A Function of one vector for MX graphs, from `value(x)`, `forward(x, v)` = Jv, `reverse(x, w)` = J'w.

    `inputs` and `outputs` are the sizes of x and of the value. Either product is enough; both are cheaper.
    With `batched`, v and w hold one direction in each column. The latest call of `value` before a product is
    at the product's x, so the products may use what it has left behind, such as a factorisation.
    """
    functions = {"value": value, "forward": forward, "reverse": reverse}
    for name, function in functions.items():
        if not (callable(function) or (function is None and name != "value")):
            raise TypeError(
                f"lrambo: the simulator's {name} must be a function, not {type(function).__name__}."
            )
    if forward is None and reverse is None:
        raise ValueError(
            "lrambo: a simulator needs a product with its Jacobian: give forward, reverse or both."
        )
    return Simulator(
        value, _size("inputs", inputs), _size("outputs", outputs), forward, reverse, bool(batched)
    )


def _size(name: str, given: Any) -> int:
    if isinstance(given, bool) or not hasattr(given, "__index__") or operator.index(given) < 1:
        raise ValueError(f"lrambo: the simulator's {name} must be a positive integer, not {given!r}.")
    return operator.index(given)


class WrongResult(ValueError):
    """A mistake in the user's function, which no shorter step would cure."""


class Simulation:
    """The user's functions at the latest point. Directions are rows here, and columns for the user."""

    def __init__(
        self,
        value: Value,
        inputs: int,
        outputs: int,
        forward: Product | None,
        reverse: Product | None,
        batched: bool,
    ) -> None:
        self.inputs, self.outputs, self._batched = inputs, outputs, batched
        self.functions: dict[str, Any] = {"value": value, "forward": forward, "reverse": reverse}

    def move_to(self, point: Array) -> Array:
        self._x = point.copy()
        self._matrix: Array | None = None
        self._failure: Exception | None = None  # of the simulation, which is not tried again
        return self._call("value", (self.outputs,))

    def forward(self, seeds: Array) -> Array:
        return (
            self._products("forward", seeds, self.outputs) if self._matrix is None else seeds @ self._matrix.T
        )

    def reverse(self, seeds: Array) -> Array:
        return self._products("reverse", seeds, self.inputs) if self._matrix is None else seeds @ self._matrix

    def matrix(self) -> Array:
        """J, from the one product that there is."""
        if self._matrix is None:
            is_forward = self.functions["forward"] is not None
            self._matrix = (
                self.forward(np.eye(self.inputs)).T if is_forward else self.reverse(np.eye(self.outputs))
            )
        return self._matrix

    def _products(self, name: str, seeds: Array, size: int) -> Array:
        """CasADi fills its blocks up with zero directions, which need no sweep."""
        products, used = np.zeros((len(seeds), size)), np.flatnonzero(seeds.any(axis=1))
        if self._batched and len(used):
            products[used] = self._call(name, (size, len(used)), seeds[used].T).T
        elif len(used):
            products[used] = [self._call(name, (size,), seed) for seed in seeds[used]]
        return products

    def _call(self, name: str, shape: tuple[int, ...], *seeds: Array) -> Array:
        """Within a solve by lrambo, a failure gives NaN, and the solve hears of it."""
        try:
            if self._failure is not None:
                raise self._failure
            return self._checked(name, shape, *seeds)
        except BaseException as error:
            if (failures := WATCHING.get()) is None:
                raise
            if isinstance(error, WrongResult) or not isinstance(error, Exception):
                failures.interrupt = error
                raise Abandoned from error
            failures.text = f"{type(error).__name__}: {error}"
            self._failure = error if name == "value" else self._failure
            return np.full(shape, np.nan)

    def _checked(self, name: str, shape: tuple[int, ...], *seeds: Array) -> Array:
        function = self.functions[name]
        result = function(self._x.copy(), *seeds)
        array = np.asarray(result)
        if array.dtype.kind not in "fiub":
            problem = f"returned {type(result).__name__}" + (f" of {array.dtype}" if array.ndim else "")
        elif array.squeeze().shape != tuple(size for size in shape if size != 1):
            problem = f"returned shape {array.shape}"
        else:
            return array.astype(float).reshape(shape)
        title = getattr(function, "__name__", type(function).__name__)
        raise WrongResult(
            f"lrambo: the simulator's {name} function '{title}' {problem}; expected numbers of shape {shape}."
        )


class SimulatorNode(Node):
    """A missing product comes from the Jacobian, which is formed once at each point."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        super().__init__(simulation, "simulator")

    def has_forward(self, count: int) -> bool:
        return self._simulation.functions["forward"] is not None

    def has_reverse(self, count: int) -> bool:
        return self._simulation.functions["reverse"] is not None

    def has_jacobian(self) -> bool:
        return not (self.has_forward(1) and self.has_reverse(1))

    def get_jacobian(self, name: str, *names_and_options: Any) -> ca.Function:
        inputs, outputs = self._simulation.inputs, self._simulation.outputs
        matrix = self._after_move(lambda: self._simulation.matrix().T, (outputs, inputs))
        point = matrix.mx_in(0)
        values = ca.MX.sym("values", ca.Sparsity(outputs, 1))
        return ca.Function(name, [point, values], [matrix(point)], *names_and_options)


class Simulator(ca.Function):
    """Graphs do not own Python objects, but they do own the identity Function that the input passes through.

    So each node is kept here for as long as that anchor lives.
    """

    _nodes: ClassVar[dict[object, tuple[ca.WeakRef, SimulatorNode]]] = {}

    def __init__(self, *definition: Any) -> None:
        self._definition, node = definition, SimulatorNode(Simulation(*definition))
        x = node.mx_in(0)
        anchor = ca.Function("simulator_anchor", [x], [x], {"never_inline": True})
        super().__init__("simulator", [x], [node(anchor(x))], ["x"], ["value"], {"always_inline": True})
        self._nodes[object()] = ca.WeakRef(anchor), node

    def _release(self) -> None:
        for key, (anchor, _) in self._nodes.copy().items():
            if not anchor.alive():
                self._nodes.pop(key, None)

    def __del__(self) -> None:
        self.__dict__.pop("this", None)  # the C++ side, and its hold on the anchor
        self._release()

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, self._definition

    def __copy__(self) -> Simulator:
        return self

    def __deepcopy__(self, memo: Any) -> Simulator:
        return self
