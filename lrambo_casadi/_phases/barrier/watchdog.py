"""The watchdog technique (Chamberlain, Powell, Lemarechal and Pedersen, 1982), applied to the violation.

The filter admits a step that multiplies the violation, which often saves many steps. If the violation then
fails to come back, the iteration returns to the point before that step, and takes no further such step.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._iterate import Iterate
from ..._types import Array
from .iteration import Iteration
from .problem import Trial

GROWTH = 2.0  # of the violation in one step, beyond which the step is on trial
PATIENCE = 10  # steps in which the violation must come back


class _Point(NamedTuple):
    here: Trial
    y: Array
    z: Array
    mu: float


class Watchdog:
    def __init__(self, iteration: Iteration) -> None:
        self._iteration = iteration
        self.trust()

    def trust(self) -> None:
        """Make the present point the one to go back to."""
        iteration = self._iteration
        self._reference, self._steps = (
            _Point(iteration.here, iteration.y, iteration.slacks.z, iteration.mu),
            0,
        )

    def goes_back(self) -> bool:
        """Call it after each step."""
        iteration, reference = self._iteration, self._reference
        if (
            iteration.here.violation <= GROWTH * max(1.0, reference.here.violation)
            or iteration.growth == GROWTH
        ):
            self.trust()
            return False
        self._steps += 1
        if self._steps <= PATIENCE:
            return False
        problem, iteration.growth = iteration.problem, GROWTH
        problem.tools.reset_models(Iterate.at(reference.here.point, problem.bounds))
        iteration.set_mu(reference.mu)
        iteration.move_to(reference.here, reference.y, reference.z)
        return True
