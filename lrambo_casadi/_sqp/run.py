"""What the phases of one solve share: the model, the course of the iterates and the stepper."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from .._model import Evaluation, Model, NotFinite
from .._options.declaration import Options
from .._subproblem.iterate import Iterate
from .._vectors import is_finite
from .course import Course
from .parts import Parts
from .scaling import Scaler
from .stepper import Stepper

MAX_RENEWALS = 3  # of the scales, other than for growth


@dataclass
class Records:
    """What a phase has reached under the present scales, and must beat if it runs again."""

    restored: float = math.inf  # violation
    newton: float = math.inf  # likewise
    restart: float = math.inf  # residuals


@dataclass
class Run:
    model: Model
    parts: Parts
    scaler: Scaler
    course: Course
    options: Options
    check_limits: Callable[[], None]
    stepper: Stepper = field(init=False)
    renewals: int = 0
    records: Records = field(default_factory=Records)

    def begin(self, iterate: Iterate, keep_models: bool = False) -> None:
        judge = self.course.judge
        self.stepper = Stepper(self.model, iterate.bounds, self.parts, judge, self.options, self.check_limits)
        self.stepper.restart(iterate, keep_models)

    def rescale(self, iterate: Iterate) -> Iterate:
        renewed, inner = self.scaler.renewed(iterate), self.stepper.inner
        if renewed is not iterate:
            self.begin(renewed)
            self.stepper.inner.state, self.stepper.inner.exact = inner.state, inner.exact
            self.course.closest, self.records = renewed, Records()
        return renewed

    def count(self, point: Evaluation, before: Iterate, phase: str) -> Iterate:
        """Make an iterate of a point that came without multipliers."""
        iterate = Iterate.at(point, before.bounds)
        if not is_finite(iterate.gradient):
            raise NotFinite
        self.course.accept(self.stepper.progress(iterate, point.x - before.point.x, 1.0, phase))
        return iterate
