"""What the policy does between two methods: new models, new scales or a nearby point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._iterate import Iterate
from .._moves import perturbed
from .._qp.solver import equalities_only, working_set_from
from .base import Event, State, Step, Steps, Tools

PERTURBATION = 0.1  # share of its size by which each variable moves


@dataclass(frozen=True)
class Restart:
    """Forget the Hessian model and the factor."""

    name = "restart"
    clear_working_set: bool = False

    def run(self, state: State, tools: Tools) -> Steps:
        yield from ()
        iterate, working_set = state.iterate, state.working_set
        if self.clear_working_set:
            working_set = working_set_from(iterate, np.zeros(len(working_set)))
        tools.reset_models(iterate)
        return State(iterate, working_set), Event.DONE


@dataclass(frozen=True)
class Rescale:
    """Measure the scales anew, where the option `scaling` allows it."""

    name = "rescale"

    def run(self, state: State, tools: Tools) -> Steps:
        yield from ()
        iterate = tools.scaler.renewed(state.iterate)
        if iterate is state.iterate:
            return state, Event.STALLED
        tools.use(iterate.bounds)
        tools.reset_models(iterate)
        return State(iterate, state.working_set), Event.DONE


@dataclass(frozen=True)
class Return:
    """Go back to an earlier iterate and its scales."""

    name = "return"
    earlier: Iterate

    def run(self, state: State, tools: Tools) -> Steps:
        yield from ()
        bounds = self.earlier.bounds
        iterate = Iterate.at(tools.model.rescale(self.earlier.point, bounds.scales), bounds)
        tools.use(bounds)
        tools.reset_models(iterate)
        return State(iterate, equalities_only(bounds)), Event.DONE


@dataclass(frozen=True)
class Perturbation:
    """Leave a stationary point of the violation, which may be a maximum or a saddle of it."""

    name = "perturbation"
    attempt: int

    def run(self, state: State, tools: Tools) -> Steps:
        bounds, x = state.iterate.bounds, state.iterate.point.x
        point = tools.model.evaluate(perturbed(x, bounds, PERTURBATION, self.attempt))
        if not point.differentiable():
            return state, Event.STALLED
        state = State(Iterate.at(point, bounds), state.working_set)
        yield Step.along(point.x - x, 1.0, state, 0, 1, self.name)
        return state, Event.DONE
