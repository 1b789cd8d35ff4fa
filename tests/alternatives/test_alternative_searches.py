"""The merit functions, backtracking and the starting values of gamma."""

import math

import casadi as ca
import numpy as np
import pytest
from alternative_models import PROBLEMS, build

from lrambo_casadi._alternatives.search.backtracking import backtracking
from lrambo_casadi._alternatives.search.curvature import LagrangianCurvature
from lrambo_casadi._alternatives.search.l1 import L1Merit
from lrambo_casadi._alternatives.search.primal_dual import PrimalDual
from lrambo_casadi._globalization.merit import AugmentedLagrangian
from lrambo_casadi._globalization.shaz import Line
from lrambo_casadi._hessian.base import Compact
from lrambo_casadi._iterate import Bounds, Iterate
from lrambo_casadi._kkt.direct.solver import DirectSolver
from lrambo_casadi._model import Scales
from lrambo_casadi._problem.graph import Graph
from lrambo_casadi._problem.jacobian import JacobianModel
from lrambo_casadi._qp.solver import QPSolver, equalities_only


class Ray:
    """HS39, scaled, along the SQP step from an infeasible point."""

    def __init__(self):
        nlp = PROBLEMS["hs39"][0]
        graph = Graph(ca.Function("nlp", [nlp["x"], ca.SX(0, 1)], [nlp["f"], nlp["g"]]), {})
        self.model = model = JacobianModel(graph, True)
        units, scales = Scales.none(4, 2), Scales(0.5, np.array([1, 2, 1, 0.5]), np.array([0.1, 3.0]))
        model.restart(units, np.zeros(0, dtype=int))
        point = model.rescale(model.evaluate(np.array([2.0, 1, 2, 3])), scales)
        self.curvature = LagrangianCurvature(graph, model)
        upper = np.r_[np.full(4, np.inf), 0, 0]
        self.bounds = Bounds(-upper, upper, scales, units, np.full(2, 1e-7))
        self.iterate = Iterate(point, np.zeros(2), point.gradient(np.zeros(2)), self.bounds)
        solver = DirectSolver(graph.pattern, True, lambda: None)
        solver.move_to(point, Compact.identity(1.0, 4, 0))
        qp = QPSolver(solver, self.bounds, 1e-7, lambda: None)
        self.direction = qp.solve(self.iterate, equalities_only(self.bounds), 1e4).direction
        self.d, self.y = self.direction.change[:4], self.direction.y[4:]

    def aim(self, merit):
        return merit.aim(self.iterate, self.direction, *self.iterate.point.slopes(self.d))

    def point(self, alpha):
        return self.model.evaluate(self.iterate.point.x + alpha * self.d)

    def along(self, merit, alpha):
        return merit.along(alpha, self.point(alpha), *self.point(alpha).slopes(self.d))


@pytest.mark.parametrize("name", ["l1", "primal_dual"])
def test_a_merit_function_descends_and_its_slopes_match_its_values(name):
    ray, h = Ray(), 1e-6
    merit = L1Merit(ray.bounds) if name == "l1" else PrimalDual(ray.bounds, ray.curvature)
    start = ray.aim(merit)
    assert start[1] < 0 and start == pytest.approx(ray.along(merit, 0.0))
    for alpha in (0.0, 0.4):
        difference = (ray.along(merit, alpha + h)[0] - ray.along(merit, alpha - h)[0]) / (2 * h)
        assert ray.along(merit, alpha)[1] == pytest.approx(difference, rel=1e-6)


def test_the_l1_weight_exceeds_the_multipliers_and_falls_again():
    ray = Ray()
    merit, point = L1Merit(ray.bounds), ray.iterate.point
    assert ray.aim(merit)[0] == pytest.approx(point.f + merit.weight * np.abs(point.c).sum())
    assert merit.weight > np.abs(ray.y).max()
    merit.weight = 1e6
    ray.aim(merit)
    assert merit.weight < 1e6


def test_primal_dual_adds_a_multiple_of_the_squared_gradient():
    ray = Ray()
    primal, both = AugmentedLagrangian(ray.bounds), PrimalDual(ray.bounds, ray.curvature)
    ray.aim(primal), ray.aim(both)
    weights = [
        (ray.along(both, alpha)[0] - ray.along(primal, alpha)[0])
        / np.sum(ray.point(alpha).gradient(ray.y) ** 2)
        for alpha in (0.0, 0.5, 1.0)
    ]
    assert weights[0] > 0 and weights == pytest.approx([weights[0]] * 3)


def search(phi, **settings):
    return backtracking(Line(phi, *phi(0.0), **settings))


@pytest.mark.parametrize(("minimiser", "step"), [(1000.0, 1.0), (1.0, 1.0), (0.2, 0.2), (1e-3, 1e-3)])
def test_backtracking_on_a_parabola(minimiser, step):
    assert search(lambda a: ((a - minimiser) ** 2, 2 * (a - minimiser))) == pytest.approx(step)


def test_backtracking_retreats_from_values_that_are_not_finite():
    assert 0 < search(lambda a: (-a, -1.0) if a < 0.05 else (math.nan, math.nan)) < 0.05


def test_backtracking_fails_on_a_wrong_slope():
    assert search(lambda a: (a, -1.0)) is None


def test_backtracking_trusts_the_slopes_below_the_noise():
    def phi(a):
        return 1 + 1e-13 * (a > 0), 1e-15 * (a - 1)

    assert search(phi, noise=1e-11) == 1 and search(phi) is None


@pytest.mark.parametrize("size", [1.0, 1e4])
@pytest.mark.parametrize(
    "options",
    [{"hessian": name} for name in ("lsr1", "lbfgs", "sr1", "bfgs")] + [{"preset": "thesis"}],
    ids=str,
)
def test_initial_gamma_sets_the_first_step_whatever_the_scaling(options, size):
    x = ca.SX.sym("x")
    f, gradient = size * 16, size * 32
    for name, gamma in (("one", 1.0), ("estimate", gradient**2 / f)):
        solver = build({"x": x, "f": size * x**4}, initial_gamma=name, max_iter=1, **options)
        solver(x0=2)
        assert solver.stats()["iterations"]["d_norm"][1] == pytest.approx(gradient / gamma)


def test_the_estimate_is_one_where_the_objective_vanishes():
    x = ca.SX.sym("x")
    solver = build({"x": x, "f": x**4 - 16}, initial_gamma="estimate", max_iter=1)
    solver(x0=2)
    assert solver.stats()["iterations"]["d_norm"][1] == pytest.approx(32)
