"""The certificate of a solution: Newton's step from it is small, in terms that no unit and no origin change.

Conjugate gradients find that step among those that keep the active rows and bounds. The KKT solver is their
preconditioner, and under a quasi-Newton model differences of gradients stand for the Hessian. A step that is
not small refutes the claim only if the Lagrangian does fall along it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._hessian.base import Compact
from .._iterate import Iterate
from .._model import Evaluation, NotFinite
from .._termination.step import SAFE, StepTest
from .._types import Array, Mask
from .._vectors import is_finite, largest
from .base import Event, State, Step, Steps, Tools

DIFFERENCE = 1e-6  # step over which gradients are compared, relative to the way that a variable has come
RESOLUTION = 1e-4  # times |x|: the least such way, so that rounding leaves the step some digits
FEW = 12  # degrees of freedom for which conjugate gradients run to their end
LEAST_PRODUCTS, ITERATIONS_PER_PRODUCT = 2, 8  # for more
EXHAUSTED = 1e-14  # share of the first r'z that is left once they have converged
UNSHIFTED = 1e-10  # relative to the typical curvature
STEP_LENGTHS = (1.0, 0.25, 0.03, 0.003)
SLIP = 1e-3  # share of a step by which it may leave the active rows
GAIN = 0.1  # share of the slope that a step must achieve


@dataclass(frozen=True, eq=False)
class Certificate:
    """It takes one step to a lower point, or ends as certified. Its fields are unscaled."""

    name = "certificate"
    travel: Array  # how far each variable has come
    decrease: float  # and the objective
    iterations: int  # so far; they pay for the products
    acceptable: bool = False  # whether no more than that is claimed

    def run(self, state: State, tools: Tools) -> Steps:
        assert state.residuals is not None
        iterate, bounds = state.iterate, state.iterate.bounds
        active = ~bounds.inequality | (
            np.concatenate((state.residuals.bound_multipliers, iterate.multipliers)) != 0
        )
        free, rows = ~active[: bounds.n], active[bounds.n :]
        if bounds.scales is not tools.model.scales or not np.count_nonzero(iterate.gradient * free):
            return state, Event.CERTIFIED
        travel, decrease = self.travel * bounds.scales.variables, self.decrease * abs(bounds.scales.objective)
        tol = tools.termination.acceptable_tol if self.acceptable else tools.options.tol
        size = StepTest(state.residuals, travel, decrease, tol)
        try:
            newton = _NewtonStep(iterate, free, rows, travel, not self.iterations, tools)
            d = newton.solve(size, LEAST_PRODUCTS + self.iterations // ITERATIONS_PER_PRODUCT)
            found = _lower_point(iterate, d, rows, size, tools) if size(d) > 1 else None
        except NotFinite:
            found = None
        if found is None:
            return state, Event.CERTIFIED
        newton.update_model()
        lower = State(Iterate.at(found[1], bounds, iterate.multipliers), state.working_set)
        step = Step.along(d, found[0], lower, len(newton.pairs), 1, self.name)
        step.provisional = (
            found[0] < 1
        )  # a constraint or a bend of the valley is in the way, which SQP must see
        yield step
        return lower, Event.DONE


class _NewtonStep:
    def __init__(
        self, iterate: Iterate, free: Mask, rows: Mask, travel: Array, is_first: bool, tools: Tools
    ) -> None:
        self._iterate, self._free, self._rows, self._tools = iterate, free, rows, tools
        self._travel, self._zero, self._no_target = travel, np.zeros(len(free)), np.zeros(len(rows))
        self.pairs: list[tuple[Array, Array]] = []
        self._factoring = factoring = tools.kkt.factoring()
        if factoring is not None and factoring.holds_exact(free, rows):
            self._hessian: Compact = factoring.hessian  # that of the point before is near enough
            return
        point, y = iterate.point, iterate.multipliers
        # Without a step there is no model yet.
        self._hessian = (
            tools.hessian.at(point, y)
            if is_first
            else tools.hessian.exact_at(point, y) or tools.hessian.compact
        )
        if self._hessian.exact is not None:
            self._hessian.exact.unshift()
        tools.move_to(iterate, self._hessian)
        if factoring is not None:
            factoring.factor(free, rows, self._hessian.b, None)

    def _precondition(self, r: Array) -> tuple[Array, Array]:
        """The step against r under B, and r without its part that multipliers take up."""
        self._tools.check_limits()
        if self._factoring is not None:
            step = self._factoring.apply(r, self._zero, self._no_target, 1)
        else:
            step = self._tools.kkt.solve(self._free, self._rows, r, self._zero, self._no_target, False)
        return step.d, step.gradient * self._free

    def _product(self, p: Array) -> Array:
        iterate, exact = self._iterate, self._hessian.exact
        if exact is not None:
            return (exact.dot(p) - exact.shift * p) * self._free
        x = iterate.point.x
        way = np.maximum(self._travel, RESOLUTION * np.abs(x))
        h = DIFFERENCE / largest(p / np.where(way > 0, way, 1.0))
        if np.count_nonzero(iterate.bounds.clip_x(x + h * p) != x + h * p):
            h = -h
        nearby = self._tools.model.evaluate(iterate.bounds.clip_x(x + h * p))
        return (nearby.gradient(iterate.multipliers) - iterate.gradient) * self._free / h

    def solve(self, size: StepTest, products: int) -> Array:
        """Where the curvature is not positive, the step runs to its limit."""
        d, exact = self._zero, self._hessian.exact
        p, r = self._precondition(self._iterate.gradient * self._free)
        if exact is not None and exact.shift <= UNSHIFTED * exact.typical and size(p) <= SAFE:
            return p
        freedom = max(1, int(np.count_nonzero(self._free) - np.count_nonzero(self._rows)))
        first = rz = -r.dot(p)
        for left in reversed(range(freedom + 1 if freedom <= FEW else min(products, FEW))):
            if not (rz > EXHAUSTED * first and is_finite(p) and is_finite(product := self._product(p))):
                break
            curvature = p.dot(product)
            if not curvature > 0:
                return d + p * (self._iterate.step_limit() / largest(p))
            self.pairs.append((p, product))
            d = d + rz / curvature * p
            if not left:
                break
            z, r = self._precondition(r + rz / curvature * product)
            before, rz = rz, -r.dot(z)
            p = z + rz / before * p
        return d

    def update_model(self) -> None:
        """A quasi-Newton model learns the curvature that it had missed."""
        hessian = self._tools.hessian
        for s, w in self.pairs if self._hessian.exact is None else ():
            hessian.update(s, w, w)


def _lower_point(
    iterate: Iterate, d: Array, rows: Mask, size: StepTest, tools: Tools
) -> tuple[float, Evaluation] | None:
    """The Lagrangian stands for the objective after a return to the curved rows."""
    bounds, origin, y = iterate.bounds, iterate.point, iterate.multipliers
    Jd = origin.forward(d) if bounds.m else origin.c
    if largest(Jd * rows) > SLIP * largest(d) * max(1.0, largest(origin.row_sizes())):
        return None  # it is all rounding, or it would keep the rows
    change = np.concatenate((d, Jd * ~rows))
    room = np.maximum(np.where(change > 0, iterate.upper, -iterate.lower), 0.0)
    longest = min(iterate.step_limit() / largest(d), np.fmin.reduce(room / np.abs(change), initial=1.0))
    for alpha in STEP_LENGTHS:
        tools.check_limits()
        x = bounds.clip_x(origin.x + alpha * longest * d)
        if not size(move := x - origin.x) > 1 and alpha == 1:
            return None
        point = tools.model.evaluate(x)
        fall = origin.f - point.f - y.dot(point.c - origin.c)
        # That holds to the second order only.
        doubt = np.abs(y).dot(np.abs(point.c - origin.c)) * largest(move / bounds.sizes(origin.x))
        if fall - doubt > -GAIN * iterate.gradient.dot(move) > 0 and point.differentiable():
            return alpha * longest, point
    return None
