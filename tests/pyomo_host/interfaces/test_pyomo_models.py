"""Kinds of model, solved through both interfaces."""

import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae
from pyomo.core.expr.numeric_expr import MaxExpression
from pytest import approx


def test_hs71(either, hs71):
    assert pyo.check_optimal_termination(either.solve(hs71))
    assert pyo.value(hs71.cost) == approx(hs71.optimum)


def test_solving_again_sees_every_change(either):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.target = pyo.Param(initialize=1, mutable=True)
    m.gap = pyo.Expression(expr=m.x - m.target)
    m.cost = pyo.Objective(expr=m.gap**2 + (m.y - m.x) ** 2)
    m.part = pyo.Block()
    m.part.cap = pyo.Constraint(expr=(-m.target, m.x, m.target / 2))
    m.part.deactivate()

    def solved():
        either.solve(m)
        return approx(m.x.value, abs=1e-5)

    assert solved() == 1
    m.target = 4
    assert solved() == 4
    m.y.fix(2)
    assert solved() == 3
    m.y.value = 6
    assert solved() == 5
    m.y.unfix()
    m.gap = m.x - 2 * m.target
    assert solved() == 8
    m.part.activate()
    assert solved() == 2
    m.part.cap.set_value(m.x <= 1.5)
    assert solved() == 1.5
    m.x.domain = pyo.UnitInterval
    assert solved() == 1
    m.x.setub(0.5)
    assert solved() == 0.5
    m.cost.set_value(m.x)
    assert solved() == 0
    m.cost.sense = pyo.maximize
    assert solved() == 0.5
    m.extra = pyo.Constraint(expr=m.x <= 0.25)
    assert solved() == 0.25
    m.del_component(m.extra)
    assert solved() == 0.5


def test_block_without_objective_reaches_variables_outside_it(either):
    m = pyo.ConcreteModel()
    m.x, m.unused = pyo.Var(initialize=1), pyo.Var(initialize=7, domain=pyo.Integers)
    m.cost = pyo.Objective(expr=m.x)
    m.parts = pyo.Block([0])
    part = m.parts[0]
    part.root = pyo.Constraint(expr=m.x**2 == 2)
    either.solve(part)
    assert m.x.value == approx(math.sqrt(2))
    assert (m.x.stale, m.unused.stale, m.unused.value) == (False, True, 7)


def test_piecewise_expressions(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-2)
    m.cost = pyo.Objective(
        expr=pyo.Expr_if(m.x >= 0, pyo.sqrt(m.x + 1), 1 + m.x / 2) + MaxExpression((m.x - 3.25, -10)) ** 2
    )
    solver.solve(m)
    assert 0.5 / math.sqrt(m.x.value + 1) + 2 * (m.x.value - 3.25) == approx(0, abs=1e-5)


@pytest.mark.parametrize("kkt", ["direct", "seminormal"])
def test_nan_in_a_dead_branch_stays_there(solver, kkt):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-3), pyo.Var()
    m.root = pyo.Expression(expr=pyo.sqrt(m.x))
    m.first = pyo.Constraint(expr=m.y == pyo.Expr_if(m.x >= 1, m.root * m.root, m.x))
    m.second = pyo.Constraint(expr=pyo.Expr_if(m.x >= 2, m.root, m.y) <= 5)
    m.cost = pyo.Objective(expr=(m.y + 1) ** 2 + pyo.Expr_if(m.x >= 1, m.root, 1))
    pyo.assert_optimal_termination(solver.solve(m, options={"kkt": kkt}))
    assert m.x.value == approx(-1)


def test_rows_without_variables_or_bounds_have_zero_duals(either, hs71):
    hs71.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    hs71.switch = pyo.Var(domain=pyo.Binary)
    hs71.switch.fix(1)
    hs71.constant = pyo.Constraint(expr=hs71.switch >= 1)
    hs71.trivial = pyo.Constraint(expr=pyo.Constraint.Feasible)
    hs71.free = pyo.Constraint(expr=hs71.x[0] <= math.inf)
    either.solve(hs71)
    assert [hs71.dual[row] for row in (hs71.constant, hs71.trivial, hs71.free)] == [0, 0, 0]
    assert hs71.dual[hs71.product] == approx(0.5522937, rel=1e-4)


def test_model_without_free_variables_is_evaluated(contrib, solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.x.fix(3)
    m.profit = pyo.Objective(expr=m.x**2, sense=pyo.maximize)
    assert contrib.solve(m).incumbent_objective == 9
    m.cap = pyo.Constraint(expr=m.x <= 4)
    assert solver.solve(m).problem.lower_bound == 9


@pytest.mark.parametrize(
    ("method", "settings", "error"),
    [("dae.collocation", {"nfe": 8, "ncp": 3}, 1e-3), ("dae.finite_difference", {"nfe": 60}, 2e-2)],
)
def test_discretised_regulator_has_the_analytic_cost(solver, method, settings, error):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.rate = dae.DerivativeVar(m.x)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t])
    m.spent = pyo.Var(m.t)
    m.spending = dae.DerivativeVar(m.spent)
    m.account = pyo.Constraint(m.t, rule=lambda m, t: m.spending[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t])
    m.loose = pyo.Constraint(expr=m.area <= 2)
    m.cost = pyo.Objective(expr=m.spent[1])
    m.x[0].fix(1)
    m.spent[0].fix(0)
    pyo.TransformationFactory(method).apply_to(m, **settings)
    pyo.assert_optimal_termination(solver.solve(m))
    assert pyo.value(m.cost) == approx(math.tanh(1), abs=error)


@pytest.fixture
def kernel_model():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(value=1, lb=0) for _ in range(3))
    m.size = pmo.parameter(2)
    m.norm = pmo.expression(m.x[0] ** 2 + m.x[1] ** 2)
    m.inner = pmo.block()
    m.inner.disc = pmo.constraint(m.norm <= m.size)
    m.inner.same = pmo.linear_constraint(variables=[m.x[0], m.x[1]], coefficients=[1, -1], rhs=0)
    m.matrix = pmo.matrix_constraint(np.array([[1.0, 0.0, 1.0]]), ub=5, x=list(m.x), sparse=False)
    m.off = pmo.constraint(m.x[0] <= 0)
    m.off.deactivate()
    m.profit = pmo.objective(m.x[0] + m.x[1] - m.x[2], sense=pmo.maximize)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    m.rc = pmo.suffix(direction=pmo.suffix.IMPORT)
    return m


def test_kernel_model(either, kernel_model):
    m = kernel_model
    either.solve(m)
    assert [x.value for x in m.x] == approx([1, 1, 0], abs=1e-6)
    assert (m.dual[m.inner.disc], m.rc[m.x[2]]) == approx((0.5, -1), abs=1e-5)


def test_kernel_model_loads_later_and_starts_warm(solver, kernel_model, engine_calls):
    m = kernel_model
    m.dual.direction = pmo.suffix.IMPORT_EXPORT
    results = solver.solve(m, load_solutions=False)
    assert m.x[2].value == 1
    m.load_solution(results.solution(0))
    assert m.x[2].value == approx(0, abs=1e-6)
    solver.solve(m)
    assert max(engine_calls[-1][2].lam_g0) == approx(0.5, abs=1e-5)
