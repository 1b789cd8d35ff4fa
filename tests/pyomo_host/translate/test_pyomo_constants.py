"""What no iteration can change is held to the solver's tolerance, plus rounding."""

import math

import pyomo.environ as pyo
import pytest

SOLVED, ACCEPTABLE = "Solve_Succeeded", "Solved_To_Acceptable_Level"
INFEASIBLE = "Infeasible_Problem_Detected"


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.x, m.y, m.free = pyo.Var(initialize=1e4), pyo.Var(initialize=1e4), pyo.Var()
    m.cost = pyo.Objective(expr=(m.free - 1) ** 2)
    return m


def ending(solver, model, **options):
    return solver.solve(model, options=options).solver.return_status


@pytest.mark.parametrize("all_fixed", [False, True])
@pytest.mark.parametrize("moved_left", [False, True])
def test_a_solution_stays_feasible_once_fixed(solver, model, moved_left, all_fixed, either_way):
    body, size = model.x**2 + 1.1 * model.y**2, 1.234567e10
    model.ellipse = pyo.Constraint(expr=body - size == 0 if moved_left else body == size)
    model.cost.expr += (model.x - 3e5) ** 2 + model.y**2
    pyo.assert_optimal_termination(solver.solve(model))
    for variable in (model.x, model.y, model.free)[: 2 + all_fixed]:
        variable.fix()
    assert ending(solver, model) == SOLVED


ROWS = {
    "cancelling": lambda m, miss: 1e12 * m.x - 1e12 * m.y == miss,
    "vanishing term": lambda m, miss: 1e12 * m.x + (m.x - 1) * m.free - 1e12 * m.y == miss,
    "flat": lambda m, miss: 1e12 * pyo.exp(1e-9 * m.x) - 1e12 * pyo.exp(1e-9 * m.y) == miss,
    "steep": lambda m, miss: pyo.sin(1e12 * (m.x - m.y)) == miss / 1e3,
    "negative base": lambda m, miss: 1e12 * ((-m.x) ** 3 + m.y**3) >= miss,
    "dead branch": lambda m, miss: pyo.Expr_if(m.x >= 0, 1e12 * m.x, pyo.log(-m.x)) - 1e12 * m.y >= miss,
}


@pytest.mark.parametrize("name", ROWS)
def test_terms_excuse_their_rounding_and_no_more(solver, model, name, either_way):
    model.x.fix(1)
    model.y.fix(math.nextafter(1, 2))
    model.row = pyo.Constraint(expr=ROWS[name](model, 1e-3))
    assert ending(solver, model) == SOLVED
    model.row.set_value(ROWS[name](model, 100))
    assert ending(solver, model) == INFEASIBLE


@pytest.mark.parametrize(
    ("miss", "options", "expected"),
    [
        (5e-8, {}, SOLVED),
        (5e-7, {}, ACCEPTABLE),
        (5e-6, {}, INFEASIBLE),
        (5e-6, {"constr_viol_tol": 1e-5}, SOLVED),
        (5e-8, {"constr_viol_tol": 1e-9}, INFEASIBLE),
        (5e-6, {"acceptable_constr_viol_tol": 1e-5}, ACCEPTABLE),
        (5e-6, {"nlp_scaling_method": "user-scaling"}, SOLVED),
        (5e-4, {"nlp_scaling_method": "user-scaling"}, INFEASIBLE),
    ],
)
def test_the_tolerance_is_the_solvers(solver, model, miss, options, expected):
    model.x.fix(miss)
    model.row = pyo.Constraint(expr=model.x <= 0)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.row] = 1e-6
    assert ending(solver, model, **options) == expected


@pytest.mark.parametrize("as_row", [False, True])
@pytest.mark.parametrize(("lower", "upper"), [(0.1 + 0.2, 0.3), (0, -1e-17), (1e12 + 1e-3, 1e12)])
def test_bounds_may_cross_by_rounding(solver, model, as_row, lower, upper):
    model.lower = pyo.Param(initialize=lower, mutable=True)
    if as_row:
        model.row = pyo.Constraint(expr=(model.lower, model.free, upper))
    else:
        model.free.bounds = (model.lower, upper)
    model.cost.set_value(model.free)
    assert ending(solver, model) == SOLVED
    assert model.free.value == pytest.approx(max(upper, 0), rel=1e-12, abs=1e-7 * as_row)
    model.lower.value = lower + 1
    assert ending(solver, model) == INFEASIBLE


def test_a_variable_may_be_fixed_a_rounding_beyond_its_bound(solver, model):
    model.x.setub(1e12)
    model.row = pyo.Constraint(expr=model.free <= model.x / 1e12)
    model.x.set_value(1e12 + 1e-3, skip_validation=True)
    model.x.fix()
    assert ending(solver, model) == SOLVED


def test_a_huge_bound_is_none(solver, model):
    model.x.fix(1e11)
    model.row = pyo.Constraint(expr=model.x**2 <= 1e19)
    assert ending(solver, model) == SOLVED
    assert ending(solver, model, nlp_upper_bound_inf=1e30) == INFEASIBLE
