"""The contract of a phase: it takes a state, yields its steps, and returns a state and an event."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from .._globalization.levenberg_marquardt import LevenbergMarquardt
from .._hessian.base import Compact
from .._iterate import Bounds, Iterate
from .._model import Model
from .._options.declaration import Options
from .._qp.solver import QPSolver
from .._scaling.scaler import Scaler
from .._termination.optimality import Residuals, Termination
from .._types import Array, Mask
from .._vectors import largest
from .parts import Parts


class State(NamedTuple):
    """All that passes between phases. The last two are what is known of the iterate."""

    iterate: Iterate
    working_set: Array
    concavity: float = math.inf  # a bound on the negative curvature, relative to the typical one
    residuals: Residuals | None = None  # once it has passed a test of optimality


class Event(Enum):
    """Why a phase ended."""

    DONE = auto()  # it has reached its goal
    CERTIFIED = auto()  # a check has found nothing against a solution
    STALLED = auto()
    STALLED_INFEASIBLE = auto()
    SLOW = auto()  # it makes progress, but no solution is coming closer
    WORKING_SET_UNSETTLED = auto()
    BLOCKED = auto()  # by linearised rows that cannot be met
    SCALES_OUTGROWN = auto()
    SCALES_FLATTENED = auto()
    # The driver ends a phase with one of these.
    CONVERGED = auto()
    ACCEPTABLE = auto()
    DIVERGING = auto()
    OUT_OF_ITERATIONS = auto()
    SWEEPS_TOO_COSTLY = auto()


@dataclass(slots=True)
class Step:
    """A new state, and what the log says of the way there."""

    state: State
    step_size: float = 0.0  # unscaled
    alpha: float = 0.0
    passes: int = 0
    trials: int = 0
    label: str = ""
    mu: float = 0.0  # of the barrier
    shift: float = 0.0  # of the exact Hessian
    provisional: bool = False  # whether the phase knows that it is no solution yet

    @staticmethod
    def along(d: Array, alpha: float, state: State, passes: int, trials: int, label: str) -> Step:
        scales = state.iterate.bounds.scales
        size = largest(d / scales.variables if scales.of_variables else d)
        return Step(state, size, alpha, passes, trials, label)


Steps = Generator[Step, None, tuple[State, Event]]


class Tools:
    """What the phases of one solve share. `use` binds the QP solver to the present scales."""

    def __init__(
        self,
        model: Model,
        parts: Parts,
        scaler: Scaler,
        termination: Termination,
        options: Options,
        check_limits: Callable[[], None],
        over_budget: Callable[[], bool],
    ) -> None:
        self.model, self.parts, self.kkt, self.hessian = model, parts, parts.kkt, parts.hessian
        self.scaler, self.termination, self.options = scaler, termination, options
        self.check_limits, self.over_budget = check_limits, over_budget

    def use(self, bounds: Bounds) -> None:
        tol = min(self.options.tol, self.options.violation_tol)
        self.qp = QPSolver(self.kkt, bounds, tol, self.check_limits, self.over_budget)

    def levenberg_marquardt(self, bounds: Bounds, rows: Mask, free: Mask | None = None) -> LevenbergMarquardt:
        free = bounds.inequality[: bounds.n] if free is None else free
        return LevenbergMarquardt(
            self.model, self.kkt, bounds, rows, free, self.parts.takes_diagonal, self.check_limits
        )

    def reset_models(self, iterate: Iterate) -> None:
        self.kkt.reset()
        self.hessian.reset(self.parts.first_gamma(iterate))

    def move_to(self, iterate: Iterate, hessian: Compact) -> None:
        self.kkt.move_to(iterate.point, hessian)
        if factoring := self.kkt.factoring():
            factoring.error = iterate.kkt_error


class Phase(Protocol):
    """Its fields are the policy's instructions. Its memory is local to `run`."""

    @property
    def name(self) -> str: ...

    def run(self, state: State, tools: Tools) -> Steps: ...
