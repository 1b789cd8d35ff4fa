"""The driver: run the phases that the policy names, and record and test each of their steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._limits import Clock, LimitReached, TooLarge
from .._model import Model, NotFinite
from .._options.declaration import Options
from .._phases.base import Event, Phase, State, Step, Tools
from .._phases.parts import Parts
from .._qp.solver import working_set_from
from .._scaling.scaler import Scaler
from .._status import Status
from .._termination.optimality import Residuals, Termination
from .history import History
from .policy import Ending, Policy, Setting
from .start import Start, first_iterate

START = "start"  # stands for the phase of the first iterate

# Takes the name of the phase, the number of the iterate and the step.
Report = Callable[[str, int, Step], None]


@dataclass(frozen=True)
class Outcome:
    """Without residuals, no point was found at which the model is finite."""

    status: Status
    residuals: Residuals | None
    interruption: BaseException | None = None  # for the host to raise
    fault: str = ""  # the text of an internal error


@dataclass(frozen=True)
class Handover:
    """Sweeps have gone over their budget, and another KKT solver is to go on from this point."""

    residuals: Residuals


class Stop(Exception):
    """Raised by the report to end the solve; its cause, if it has one, goes to the caller."""


def solve(
    model: Model,
    start: Start,
    parts: Parts,
    scaler: Scaler,
    options: Options,
    clock: Clock,
    report: Report,
    over_budget: Callable[[], bool],
) -> Outcome | Handover:
    """Exceptions only end a solve, and leave its best point."""
    history, policy, residuals, fault = None, None, None, ""
    interruption: BaseException | None = None
    try:
        if (found := first_iterate(model, start, parts, scaler, options, clock)) is None:
            return Outcome(Status.INVALID_NUMBER, None)
        first, bound_multipliers = found
        termination = Termination(model, options, scaler.objective_size, first)
        history = History(first, start.number, termination, options)
        tools = Tools(model, parts, scaler, termination, options, clock.check, over_budget)
        tools.use(first.bounds)
        if not start.resume:
            tools.reset_models(first)
        state = State(first, working_set_from(first, np.concatenate((bound_multipliers, first.multipliers))))
        factoring = parts.kkt.factoring() is not None
        setting = Setting(parts.extended, model.has_objective, factoring, options.barrier_start, start.warm)
        policy = Policy(setting, termination, history)
        ending = _drive(state, tools, policy, history, report)
        if ending.status is None:
            return Handover(termination.examine(history.best))
        status, residuals = ending.status, ending.residuals
    except LimitReached as limit:
        ending = policy.at_limit(limit.status) if policy else Ending(limit.status)
        status, residuals = ending.status or limit.status, ending.residuals
    except NotFinite:
        status = Status.INVALID_NUMBER
    except Stop as stop:
        status, interruption = Status.USER_STOP, stop.__cause__
    except KeyboardInterrupt as interrupt:
        status, interruption = Status.USER_STOP, interrupt
    except (TooLarge, MemoryError) as refusal:
        status, interruption = Status.OUT_OF_MEMORY, refusal
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        status, fault = Status.INTERNAL_ERROR, f"{type(error).__name__}: {error}"
    if residuals is None and history is not None:
        residuals = termination.examine(history.best)
    return Outcome(status, residuals, interruption, fault)


def _drive(state: State, tools: Tools, policy: Policy, history: History, report: Report) -> Ending:
    phase = policy.first(state)
    ended = _accept(START, Step(state), history, report)
    while True:
        state, event = ended or _run(phase, state, tools, history, report)
        following = policy.after(phase, state, event)
        if isinstance(following, Ending):
            return following
        (phase, state), ended = following, None


def _run(phase: Phase, state: State, tools: Tools, history: History, report: Report) -> tuple[State, Event]:
    steps = phase.run(state, tools)
    while not tools.over_budget():
        try:
            step = next(steps)
        except StopIteration as end:
            return end.value
        if history.is_full:
            return state, Event.OUT_OF_ITERATIONS
        if ended := _accept(phase.name, step, history, report):
            return ended
    return state, Event.SWEEPS_TOO_COSTLY


def _accept(phase: str, step: Step, history: History, report: Report) -> tuple[State, Event] | None:
    history.record(step.state.iterate)
    report(phase, history.number, step)
    return history.ending(step)
