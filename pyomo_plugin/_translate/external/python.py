"""External functions that are written in Python."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core.base.external import PythonCallbackFunction

from lrambo_casadi._types import Array, Indices

from ..._private_names import callbacks_of
from .routine import Answer, Call, packed_places

# (arguments, order, which arguments are fixed) -> the derivative of that order, or None
Form = Callable[[list[Any], int, list[bool]], Any]


class PythonRoutine:
    """The calls may be to different functions, but have the same number of arguments."""

    def __init__(self, calls: list[Call], free: list[int]) -> None:
        count = len(calls[0].arguments)
        self._calls = [(_form_of(call.component), call.arguments) for call in calls]
        self._free, self._fixed = free, [position not in free for position in range(count)]
        self._lengths = {1: count, 2: count * (count + 1) // 2}
        self._places = {1: free, 2: packed_places(free).tolist()}
        self.has_gradients = all(_may_have_gradient(call.component) for call in calls)

    def __call__(self, members: Indices, points: Array, order: int) -> Answer:
        numbers = np.full((len(members), len(self._free) ** order), np.nan)
        answer = Answer(numbers, np.zeros(len(members), dtype=bool), {})
        for row, (member, point) in enumerate(zip(members.tolist(), points.tolist(), strict=True)):
            form, template = self._calls[member]
            arguments = template.copy()
            for position, number in zip(self._free, point, strict=True):
                arguments[position] = number
            try:
                result = form(arguments, order, self._fixed.copy())
                if not order:
                    numbers[row, 0] = _real(result)
                elif result is None:
                    answer.declined[row] = True
                else:
                    numbers[row] = self._free_part(result, order)
            except Exception as error:
                if order and isinstance(error, NotImplementedError):
                    answer.declined[row] = True
                else:
                    answer.errors[row] = f"{type(error).__name__}: {error}"
        return answer

    def _free_part(self, derivative: Any, order: int) -> list[float]:
        if len(derivative) != self._lengths[order]:
            what = "gradient" if order == 1 else "Hessian, as an upper triangle stored by columns,"
            raise ValueError(f"the {what} must have {self._lengths[order]} entries, not {len(derivative)}")
        return [_real(derivative[place]) for place in self._places[order]]


def _real(number: Any) -> float:
    # NumPy would drop an imaginary part with only a warning.
    if number is None or isinstance(number, complex):
        raise TypeError(f"the result {number!r} is not a real number")
    return float(number)


def _may_have_gradient(component: Any) -> bool:
    if not isinstance(component, PythonCallbackFunction):
        return True
    callbacks = callbacks_of(component)
    return callbacks.fgh is not None or callbacks.gradient is not None


def _form_of(component: Any) -> Form:
    """Pyomo's `evaluate_fgh` changes the user's lists, and raises for a missing derivative."""
    if not isinstance(component, PythonCallbackFunction):
        return lambda arguments, order, fixed: component.evaluate_fgh(arguments, fixed, order)[order]
    fgh, function, *derivatives = callbacks_of(component)
    if fgh is not None:
        return lambda arguments, order, fixed: fgh(arguments, order, fixed)[order]

    def separate(arguments: list[Any], order: int, fixed: list[bool]) -> Any:
        if order and derivatives[order - 1] is None:
            return None
        # As in Pyomo the lower orders come first, since they may leave results for the higher ones.
        result = function(*arguments)
        for derivative in derivatives[:order]:
            if derivative is not None:
                result = derivative(arguments, fixed)
        return result

    return separate
