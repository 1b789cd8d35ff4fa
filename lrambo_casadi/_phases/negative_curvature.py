"""The check before a success: does the objective fall along a direction in which its gradient says nothing?

Lanczos's method, on differences of gradients, looks for the least curvature of the Lagrangian among the steps
that keep the strongly active rows and bounds. If that is not clearly positive, values along it decide.
An exact Hessian mostly spares that search.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._hessian.base import Compact
from .._iterate import Iterate
from .._model import Evaluation, Model, NotFinite
from .._moves import scattered_signs
from .._qp.solver import equalities_only
from .._termination.optimality import ACTIVE_SLACK, Residuals, Termination
from .._types import Array, Mask
from .._vectors import is_finite, largest, length
from .base import Event, State, Step, Steps, Tools
from .parts import Parts

WEAK = 1e-5  # a scaled multiplier below this holds nothing
DIFFERENCE = 1e-4  # length of the steps over which the gradient is compared
FAINT_CURVATURE = 1e-3  # curvature that may hide a fall of higher order
NEARLY_CONVEX = 2e-4  # relative; allows for the first shift that a singular Hessian gets
CURVED = 1e-6  # relative curvature that a variable must show if it has never moved
UNMOVED_WEIGHT = 100.0  # variables that are still at their start are the likeliest to sit on a saddle
LEAST_PRODUCTS, MOST_PRODUCTS = 3, 12
ITERATIONS_PER_PRODUCT = 3
EXHAUSTED = 1e-4  # share of a product that is new, below which Lanczos's method ends
STEPS = (1.0, 0.1, 0.01)  # times the largest variable that moves, or 1
SLIP = 0.01  # share of a move that the bounds may turn away from the rows
LINEAR_ERROR = 2.0  # times the fall that the remaining gradient explains


@dataclass(frozen=True, eq=False)
class NegativeCurvature:
    """Takes one step from a solution to a lower point, or ends as certified."""

    name = "negative_curvature"
    unmoved: Mask  # the variables that are still at their start
    iterations: int  # so far; they pay for the search

    def run(self, state: State, tools: Tools) -> Steps:
        residuals, bounds = state.residuals, state.iterate.bounds
        assert residuals is not None
        if bounds.scales is not tools.model.scales:
            return state, Event.CERTIFIED
        check = SaddleCheck(tools.model, tools.parts, residuals, tools.check_limits)
        try:
            point = check.lower_point(self.unmoved, self.iterations, state.concavity)
        except NotFinite:
            point = None
        if point is None:
            return state, Event.CERTIFIED
        lower = State(Iterate.at(point, bounds), equalities_only(bounds))
        tools.reset_models(lower.iterate)
        yield Step.along(point.x - state.iterate.point.x, 1.0, lower, 0, 0, "curvature")
        return lower, Event.DONE


class SaddleCheck:
    def __init__(
        self, model: Model, parts: Parts, residuals: Residuals, check_limits: Callable[[], None]
    ) -> None:
        self._model, self._check_limits = model, check_limits
        self._kkt, self._hessian = parts.kkt, parts.hessian
        self._iterate = iterate = residuals.iterate
        bounds, n = iterate.bounds, iterate.bounds.n
        y = np.concatenate((residuals.bound_multipliers, iterate.multipliers))
        active = ~bounds.inequality | (np.abs(y) > WEAK)
        self._free, self._rows = ~active[:n], active[n:]
        self._inward = ((iterate.lower > -ACTIVE_SLACK) * 1.0 - (iterate.upper < ACTIVE_SLACK)) * ~active
        self._has_weak_bounds = bool(np.count_nonzero(self._inward))

    def lower_point(self, unmoved: Mask, iterations: int, concavity: float) -> Evaluation | None:
        """`concavity` is a bound on the negative curvature, relative to the typical one."""
        symmetric = bool(np.count_nonzero(unmoved & self._free))
        suspect = self._has_weak_bounds or symmetric
        freedom = np.count_nonzero(self._free) - np.count_nonzero(self._rows)
        if not suspect and (concavity <= NEARLY_CONVEX or freedom <= 0):
            return None
        if self._is_convex(-CURVED if symmetric else NEARLY_CONVEX):
            return None
        n = len(unmoved)
        start = scattered_signs(n)
        start = np.where(self._inward[:n], self._inward[:n] * np.abs(start), start)
        start = start * np.where(unmoved, UNMOVED_WEIGHT, 1.0) * self._free
        products = min(LEAST_PRODUCTS + iterations // ITERATIONS_PER_PRODUCT, MOST_PRODUCTS)
        if suspect:
            products = MOST_PRODUCTS
        for project in self._projections():
            directions = self._flattest(start, project, products)
            if not directions:
                return None
        for direction in directions:
            if (point := self._fall_along(direction, project)) is not None:
                return point
        return None

    def _is_convex(self, shift: float) -> bool:
        """By the inertia of one factor, if the exact Hessian is in use. The shift is a relative one."""
        point, factoring = self._iterate.point, self._kkt.factoring()
        compact = self._hessian.exact_at(point, self._iterate.multipliers)
        if factoring is None or compact is None or compact.exact is None:
            return False
        self._check_limits()
        compact.exact.shift = shift * compact.exact.typical
        self._kkt.move_to(point, compact)
        return factoring.is_convex(self._free, self._rows)

    def _projections(self) -> list[Callable[[Array], Array]]:
        """Where keeping the rows costs many sweeps, they are first left out: most Lagrangians are convex."""
        kkt, free, rows = self._kkt, self._free, self._rows
        if not np.count_nonzero(rows):
            return [lambda v: v * free]
        zero, target, factoring = np.zeros(len(free)), np.zeros(len(rows)), kkt.factoring()
        identity = Compact.identity(1.0, len(free), 0)
        if factoring is None:

            def project(v: Array) -> Array:
                kkt.move_to(self._iterate.point, identity)
                return kkt.solve(free, rows, -v, zero, target, True).d

            return [lambda v: v * free, project]
        kkt.move_to(self._iterate.point, identity)
        factoring.factor(free, rows, identity.b, None)
        return [lambda v: factoring.apply(-v, zero, target, 1).d]

    def _flattest(self, start: Array, project: Callable[[Array], Array], products: int) -> list[Array]:
        """Directions to try, or none if all that were seen curve upwards."""
        iterate = self._iterate
        bounds, y, n = iterate.bounds, iterate.multipliers, len(start)
        # The differences start a little inside the weak bounds, so that they have room on both sides.
        x, gradient = bounds.clip_x(iterate.point.x + 2 * DIFFERENCE * self._inward[:n]), iterate.gradient
        if np.count_nonzero(self._inward[:n]):
            gradient = self._model.evaluate(x).gradient(y)
        basis, images, v = np.zeros((0, n)), np.zeros((0, n)), start
        for _ in range(products):
            self._check_limits()
            size, v = length(v), project(v)
            v = v - basis.dot(v).dot(basis)
            if not length(v) > EXHAUSTED * size:
                break
            v /= length(v)
            image = (
                self._model.evaluate(bounds.clip_x(x + DIFFERENCE * v)).gradient(y) - gradient
            ) / DIFFERENCE
            if not is_finite(image):
                break
            basis, images = np.concatenate((basis, v[None])), np.concatenate((images, image[None]))
            v = image * self._free
        if not len(basis):
            return []
        curvatures = basis.dot(images.T)
        values, vectors = np.linalg.eigh((curvatures + curvatures.T) / 2)
        if values[0] > FAINT_CURVATURE:
            return []
        flattest = vectors[:, 0].dot(basis)
        return [flattest, -flattest, basis[0]]

    def _fall_along(self, direction: Array, project: Callable[[Array], Array]) -> Evaluation | None:
        """The Lagrangian stands for the objective after a return to the curved rows."""
        iterate = self._iterate
        bounds, origin, y = iterate.bounds, iterate.point, iterate.multipliers
        direction = direction / largest(direction)
        direction *= max(1.0, largest(bounds.offsets(origin.x) * direction))
        for step in STEPS:
            self._check_limits()
            x = bounds.clip_x(origin.x + step * direction)
            point = self._model.evaluate(x)
            change, violations = point.c - origin.c, np.abs(bounds.violations(point.c))
            explained = LINEAR_ERROR * abs(iterate.gradient.dot(x - origin.x))
            fall = origin.f - point.f - y.dot(change)
            if not (point.finite and fall > explained + Termination.clear_fall(origin)):
                continue
            # A fall that comes from leaving the feasible set at first order is none.
            move = x - origin.x
            inside = largest(violations) <= iterate.primal or length(project(move) - move) <= SLIP * length(
                move
            )
            if (
                inside
                and largest(violations * ~self._rows) <= FAINT_CURVATURE * step
                and point.differentiable()
            ):
                return point
        return None
