"""The external calls of one model: reads them from Pyomo, and sorts them into batches for the graph."""

from __future__ import annotations

import functools
import numbers
import reprlib
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import casadi as ca
import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.base.external import AMPLExternalFunction, PythonCallbackFunction
from pyomo.core.expr.numvalue import value

from lrambo_casadi._types import Array, Mask

from ..._private_names import called_function, library_of, name_in_library
from .batch import Batch
from .compiled import CompiledRoutine, text_positions
from .differences import evaluate
from .library import Library, find_entry
from .python import PythonRoutine
from .routine import Call, Routine

# Each direction of a sweep costs the whole of every batch that it touches.
MAX_BATCH = 512


def read_call(expression: Any) -> tuple[Call, list[Any]]:
    """Return the call and its taped arguments. The others keep their type, as an index or a name must."""
    component, given = called_function(expression), list(expression.args)
    if isinstance(component, PythonCallbackFunction):
        given.pop()  # Pyomo's number for the function
    arguments, taped = [], []
    for position, argument in enumerate(given):
        if type(argument) not in native_types:
            if argument.is_expression_type() or argument.is_variable_type():
                taped.append(position)
                argument = 0.0
            elif argument.is_numeric_type():
                argument = value(argument, exception=False)
                if argument is None:
                    raise ValueError(
                        f"lrambo: '{given[position]}' has no value to pass to '{component.name}'. Set one."
                    )
            else:
                argument = argument.value
        arguments.append(argument)
    if isinstance(component, AMPLExternalFunction):
        for argument in arguments:
            if not isinstance(argument, (float, str, bytes, numbers.Real)):
                raise ValueError(
                    f"lrambo: '{component.name}' takes only numbers and strings, not {argument!r}."
                )
    return Call(component, arguments, tuple(taped)), [given[position] for position in taped]


class Externals:
    """Must outlive every evaluation of the graph, since it owns the batches."""

    def __init__(self) -> None:
        self._libraries: dict[str, Library] = {}
        self._batches: list[Batch] = []
        self._held: list[object] = []
        # A list that the batches write to, since a reference to this object would be a cycle.
        self._failure: list[str] = []

    @property
    def failure(self) -> str:
        """A sentence on the latest call that failed, if any did."""
        return "".join(self._failure)

    def failure_writer(self) -> Callable[[str], None]:
        """A function that sets `failure`, and does not refer to this object."""
        return functools.partial(_replace, self._failure)

    def hold(self, nodes: object) -> None:
        """Keep other callbacks of the graph alive too."""
        self._held.append(nodes)

    def library(self, path: Any, user: str) -> Library:
        """Its one instance for this model. Messages name the external function `user`."""
        if path not in self._libraries:
            self._libraries[path] = Library(path, user)
        return self._libraries[path]

    def apply(self, calls: list[Call], operands: ca.SX, varies: Mask) -> ca.SX:
        """The results of the calls. `operands` has a column for each, and `varies` a row."""
        constants: Array = np.zeros(varies.shape)
        if not varies.all():
            constants[~varies] = ca.evalf(ca.vec(operands.nz[np.flatnonzero(~varies).tolist()])).nonzeros()
        alike: defaultdict[Hashable, list[int]] = defaultdict(list)
        complete = []
        for index, (call, is_free, known) in enumerate(
            zip(calls, varies.tolist(), constants.tolist(), strict=True)
        ):
            arguments = call.arguments.copy()
            for position, number in zip(call.taped, known, strict=True):
                arguments[position] = number
            complete.append(Call(call.component, arguments, call.taped))
            alike[_family(call), call.taped, tuple(is_free)].append(index)
        results = ca.SX.zeros(len(calls))
        for indices in alike.values():
            rows = np.flatnonzero(varies[indices[0]]).tolist()
            free = [calls[indices[0]].taped[row] for row in rows]
            for start in range(0, len(indices), MAX_BATCH):
                part = indices[start : start + MAX_BATCH]
                results.nz[part] = self._results(
                    [complete[index] for index in part], free, operands[rows, part] if rows else None
                )
        return results

    def _results(self, calls: list[Call], free: list[int], operands: ca.SX | None) -> ca.SX:
        routine, report = self._routine(calls, free), functools.partial(_report, self._failure, calls, free)
        if operands is None:
            values, errors = evaluate(routine, np.arange(len(calls)), np.zeros((len(calls), 0)), 0)
            for member, text in errors.items():
                report(member, np.zeros(0), text)
            return ca.SX(ca.DM(values))
        self._batches.append(
            Batch(f"external_{len(self._batches)}", routine, (len(calls), len(free)), report)
        )
        return self._batches[-1](ca.vec(operands))

    def _routine(self, calls: list[Call], free: list[int]) -> Routine:
        component = calls[0].component
        if not isinstance(component, AMPLExternalFunction):
            return PythonRoutine(calls, free)
        library = self.library(library_of(component), component.name)
        return CompiledRoutine(library, find_entry(library, component, text_positions(calls[0])), calls, free)


def _family(call: Call) -> Hashable:
    """Calls of one family can share a routine. IDAES declares the same function anew in every block."""
    component = call.component
    if isinstance(component, AMPLExternalFunction):
        return library_of(component), name_in_library(component), text_positions(call)
    return len(call.arguments)


def _replace(failure: list[str], text: str) -> None:
    failure[:] = [text]


def _report(
    failure: list[str], calls: list[Call], free: list[int], member: int, point: Array, text: str
) -> None:
    component, arguments, _ = calls[member]
    given = dict(enumerate(arguments)) | dict(zip(free, point.tolist(), strict=True))
    listed = ", ".join(map(reprlib.repr, given.values()))
    failure[:] = [f"The last external call that failed was {component.name}({listed}): {text.rstrip('.')}."]
