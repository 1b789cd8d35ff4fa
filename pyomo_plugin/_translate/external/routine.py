"""What both kinds of external function offer: many calls at once, differentiated in their free arguments."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from lrambo_casadi._types import Array, Indices, Mask


class Call(NamedTuple):
    """`arguments` are those of Pyomo's expression. The tape supplies the ones at the positions `taped`."""

    component: Any
    arguments: list[Any]
    taped: tuple[int, ...]


class Answer(NamedTuple):
    """A row for each point: the value, the gradient or the whole Hessian. It is NaN where there is none.

    `declined` marks derivatives that the function does not supply, and `errors` says why others are missing.
    """

    numbers: Array
    declined: Mask
    errors: dict[int, str]


class Routine(Protocol):
    """Is made from a list of calls and the positions of their free arguments."""

    # False where it is known before any call that all derivatives must come from differences.
    has_gradients: bool

    def __call__(self, members: Indices, points: Array, order: int) -> Answer:
        """Evaluate the calls with these indices. Each row of `points` holds the free arguments of one."""


def packed_places(positions: list[int]) -> Indices:
    """Where AMPL and Pyomo store the Hessian's entries for these arguments: upper triangle, by columns."""
    indices = np.array(positions, dtype=np.intp)
    row, column = np.minimum.outer(indices, indices), np.maximum.outer(indices, indices)
    return (row + column * (column + 1) // 2).ravel()
