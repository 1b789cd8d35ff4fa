"""What goes into a solve and what comes out, unscaled and with nlpsol's signs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .._problem.graph import Derivatives as Derivatives
from .._status import Status
from .._types import Array


@dataclass(frozen=True)
class Request:
    """The inputs of nlpsol as flat arrays of full length. The solver never writes to them."""

    x0: Array
    p: Array
    lbx: Array
    ubx: Array
    lbg: Array
    ubg: Array
    lam_x0: Array
    lam_g0: Array


@dataclass(frozen=True)
class Point:
    """A primal-dual point, with grad f + J' lam_g + lam_x = 0 at a solution."""

    x: Array
    f: float
    g: Array
    lam_x: Array
    lam_g: Array


@dataclass(frozen=True)
class Labels:
    """How messages name a variable or a row, given its index. Called only when a message needs it."""

    variable: Callable[[int], str] = "x[{}]".format
    row: Callable[[int], str] = "g[{}]".format


@dataclass(frozen=True)
class Sizing:
    """The scales of the variables and their origin, and the size of the objective, which warm starts keep."""

    variables: Array
    origin: Array | float = 0.0
    objective: float = 1.0


@dataclass(frozen=True)
class Progress:
    """What the runtime in C has spent on a solve: the rows of its earlier iterates, and seconds."""

    rows: Sequence[tuple[float, ...]] = ()
    wall: float = 0.0
    processor: float = 0.0


@dataclass(frozen=True)
class Result:
    """The end of a solve. Unless the status is a success, `point` is the best one seen.

    `interruption` is the KeyboardInterrupt, or the exception of the observer, that stopped the solve.
    The host stores the point and then raises it.
    """

    point: Point
    lam_p: Array
    status: Status
    message: str
    violation: float
    optimality_error: float
    stats: dict[str, Any]
    interruption: BaseException | None = None


# Called with the iteration number and the iterate, from iteration 0 on. True stops the solve.
Observer = Callable[[int, Point], bool]
