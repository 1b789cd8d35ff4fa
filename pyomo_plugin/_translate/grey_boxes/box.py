"""One grey box as a function of its inputs, on NumPy arrays.

Its entries are its objective, or zero without one, then its equalities, then its outputs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lrambo_casadi._types import Array

from ..refusals import UnsupportedModelError, refusal


class BoxRow(NamedTuple):
    """Stands where a constraint would. `name` is the one that Pyomo gives it among the block's duals."""

    block: Any
    name: str
    scaling_factor: float


class MalformedAnswer(ValueError):
    """No other point would mend it, unlike an exception from the box itself."""


class Part(NamedTuple):
    """Some of the entries, and the names of the methods that serve them."""

    entries: slice
    value: str
    slope: str
    curvature: str
    multipliers: str | None


class Box:
    """`latest_inputs` is shared by the boxes of a model, since several may have the same external model."""

    def __init__(self, block: Any, latest_inputs: dict[int, bytes]) -> None:
        if not hasattr(block, "inputs") or block.inputs is None:
            raise refusal(block, "ExternalGreyBoxBlock")
        self.block, self._latest_inputs = block, latest_inputs
        self._model = model = block.get_external_model()
        self.inputs, self.outputs = list(block.inputs.values()), list(block.outputs.values())
        equalities = list(model.equality_constraint_names())
        self.has_objective, self.size = bool(model.has_objective()), 1 + len(equalities) + len(self.outputs)
        self._parts = _parts(self.has_objective, len(equalities), len(self.outputs))
        self.has_hessian = all(hasattr(model, part.curvature) for part in self._parts)
        names = [*equalities, *(f"output_constraints[{name}]" for name in model.output_names())]
        factors = [
            *self._factors("get_equality_constraint_scaling_factors", len(equalities)),
            *self._factors("get_output_constraint_scaling_factors", len(self.outputs)),
        ]
        self.rows = [
            BoxRow(block, f"{block.name}.{name}", factor) for name, factor in zip(names, factors, strict=True)
        ]

    def move_to(self, inputs: Array) -> None:
        """A box often does all its work when it is given its inputs, so it gets each point once."""
        key = id(self._model)
        if self._latest_inputs.get(key) != inputs.tobytes():
            self.forget_inputs()
            self._call("set_input_values", inputs.copy())
            self._latest_inputs[key] = inputs.tobytes()

    def forget_inputs(self) -> None:
        self._latest_inputs.pop(id(self._model), None)

    def values(self, inputs: Array) -> Array:
        self.move_to(inputs)
        values = np.zeros(self.size)
        for part in self._parts:
            values[part.entries] = self._vector(part.value, self._call(part.value), _length(part))
        return values

    def jacobian(self, inputs: Array) -> sparse.coo_matrix:
        self.move_to(inputs)
        width = len(inputs)
        blocks = [] if self.has_objective else [sparse.coo_matrix((1, width))]
        for part in self._parts:
            answer = self._call(part.slope)
            if part.multipliers is None:
                # Pyomo wants an entry for each output too, though the objective cannot depend on one.
                padded = np.size(answer) == width + len(self.outputs)
                gradient = self._vector(part.slope, np.ravel(answer)[:width] if padded else answer, width)
                answer = (gradient, (np.zeros(width, dtype=int), np.arange(width)))
            blocks.append(self._matrix(part.slope, answer, (_length(part), width)))
        return sparse.vstack(blocks, format="coo")

    def hessian(self, inputs: Array, weights: Array) -> sparse.coo_matrix:
        """The lower triangle, for the weighted sum of the entries. Entries at the same place add up."""
        self.move_to(inputs)
        shape = (len(inputs), len(inputs))
        rows, columns, numbers = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], [np.zeros(0)]
        for part in self._parts:
            if part.multipliers is not None:
                self._call(part.multipliers, weights[part.entries].copy())
        for part in self._parts:
            term = self._matrix(part.curvature, self._call(part.curvature), shape)
            if term.data[term.row < term.col].any():
                raise self._malformed(part.curvature, "the lower triangle only")
            lower = term.row >= term.col
            rows.append(term.row[lower])
            columns.append(term.col[lower])
            numbers.append(term.data[lower] * (weights[0] if part.multipliers is None else 1.0))
        return sparse.coo_matrix((np.hstack(numbers), (np.hstack(rows), np.hstack(columns))), shape)

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._model, method)(*arguments)
        except NotImplementedError as error:
            raise UnsupportedModelError(
                f"lrambo: the grey box '{self.block.name}' does not implement {method}(). Implement it."
            ) from error

    def _factors(self, method: str, count: int) -> list[float]:
        given = self._call(method) if count else None
        if given is None or np.ndim(given) == 0:
            return [1.0 if given is None else float(given)] * count
        return list(self._vector(method, given, count).tolist())

    def _vector(self, method: str, answer: Any, length: int) -> Array:
        return self._converted(
            method, f"{length} numbers", answer, lambda: np.asarray(answer, dtype=float).reshape(length)
        )

    def _matrix(self, method: str, answer: Any, shape: tuple[int, int]) -> sparse.coo_matrix:
        def convert() -> sparse.coo_matrix:
            # PyNumero's block matrices convert only by their own method.
            given = answer.tocoo() if hasattr(answer, "tocoo") else answer
            matrix = sparse.coo_matrix(given, dtype=float)
            if matrix.shape != shape:
                raise ValueError(f"its shape is {matrix.shape}")
            return matrix

        return self._converted(method, f"a matrix of shape {shape}", answer, convert)

    def _converted(self, method: str, wanted: str, answer: Any, convert: Callable[[], Any]) -> Any:
        if answer is None:
            raise self._malformed(method, f"{wanted}, not None")
        try:
            return convert()
        except (TypeError, ValueError) as error:
            raise self._malformed(method, f"{wanted}: {error}") from None

    def _malformed(self, method: str, wanted: str) -> MalformedAnswer:
        return MalformedAnswer(
            f"lrambo: {method}() of the grey box '{self.block.name}' must return {wanted}."
        )


def _parts(has_objective: bool, equalities: int, outputs: int) -> list[Part]:
    objective = Part(
        slice(0, int(has_objective)),
        "evaluate_objective",
        "evaluate_grad_objective",
        "evaluate_hessian_objective",
        None,
    )
    rows = [
        Part(entries, f"evaluate_{kind}", f"evaluate_jacobian_{kind}", f"evaluate_hessian_{kind}", setter)
        for entries, kind, setter in (
            (slice(1, 1 + equalities), "equality_constraints", "set_equality_constraint_multipliers"),
            (slice(1 + equalities, 1 + equalities + outputs), "outputs", "set_output_constraint_multipliers"),
        )
    ]
    return [part for part in (objective, *rows) if _length(part)]


def _length(part: Part) -> int:
    return int(part.entries.stop - part.entries.start)
