"""When the steps lead nowhere: mend the violation, start the models afresh, or name the failure."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from .._model import NotFinite
from .._status import Status
from .._subproblem.iterate import Iterate
from .course import Finished
from .evidence import row_noise, shows_infeasibility
from .openings import Openings
from .restoration import restoration_steps
from .run import MAX_RENEWALS, Run
from .start import shaken

RESTORED = 0.01  # share of the violation at which restoration hands back
MAX_SHAKES = 2
SHAKE = 0.1
FRUITFUL = 0.5  # share of the residuals that may be left between two restarts
MAX_FRUITLESS_RESTARTS = 2


class Recovery:
    def __init__(self, run: Run, openings: Openings) -> None:
        self._run, self._openings, self._judge = run, openings, run.course.judge
        self._shakes = self._restarts = 0

    def recover(self, iterate: Iterate) -> Iterate:
        """Raises Finished if it led nowhere before."""
        run = self._run
        run.stepper.inner.exact, run.stepper.inner.impatient = True, False
        if self._judge.infeasible(iterate):
            try:
                iterate = self._restore(iterate)
                run.stepper.inner.guess(iterate, np.zeros(len(iterate.values)))
                run.stepper.restart(iterate)
                return iterate
            except NotFinite:
                pass
        distance = run.course.closest.distance
        self._restarts = 0 if distance < FRUITFUL * run.records.restart else self._restarts + 1
        run.records.restart = distance
        if self._restarts >= MAX_FRUITLESS_RESTARTS:
            self._end_if_solved()
            if run.renewals >= MAX_RENEWALS:
                self._give_up()
            run.renewals = MAX_RENEWALS
            iterate = run.rescale(iterate)
        if self._restarts:
            run.parts.hessian.try_another()
        run.stepper.restart(iterate)
        return iterate

    def _restore(self, iterate: Iterate) -> Iterate:
        """Each restoration must beat the one before, so that the main iteration cannot undo it for ever."""
        run, judge = self._run, self._judge
        goal = RESTORED * min(iterate.primal, run.records.restored)
        run.parts.kkt.reset()
        kkt, inner, diagonal = run.parts.kkt, run.stepper.inner, run.options.preset != "thesis"
        for point in restoration_steps(run.model, iterate.bounds, kkt, inner, iterate.point, diagonal):
            iterate = run.count(point, iterate, "restoration")
            if iterate.primal <= goal or not judge.infeasible(iterate):
                run.records.restored = iterate.primal
                return iterate
        judge.noise = row_noise(run.model, iterate)
        self._end_if_solved()
        if not judge.infeasible(iterate):
            return iterate
        if self._openings.barrier_is_open:
            return self._openings.approach_from_inside(run.rescale(iterate))
        # The violation is stationary, but the point may be a maximum or a saddle of it.
        if self._shakes < MAX_SHAKES:
            return self._shake(run.rescale(iterate))
        if shows_infeasibility(iterate, judge.noise) and judge.infeasible(run.course.best):
            raise Finished(Status.INFEASIBLE)
        self._give_up()

    def _shake(self, iterate: Iterate) -> Iterate:
        bounds = iterate.bounds
        x = shaken(iterate.point.x, bounds.x_lower, bounds.x_upper, SHAKE, self._shakes)
        self._shakes += 1
        point = self._run.model.evaluate(x)
        return self._run.count(point, iterate, "perturbation") if point.differentiable() else iterate

    def _end_if_solved(self) -> None:
        run = self._run
        closest = run.course.closest
        if closest.primal and closest.bounds is run.stepper.bounds:
            self._judge.noise = row_noise(run.model, closest)
        verdict = self._judge.examine(closest)
        if success := self._judge.last_resort(verdict):
            raise Finished(success, verdict)

    def _give_up(self) -> NoReturn:
        raise Finished(Status.DIVERGING if self._run.course.divergence.far else Status.STALLED)
