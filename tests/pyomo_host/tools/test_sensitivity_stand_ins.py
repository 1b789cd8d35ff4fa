"""ipopt_sens, k_aug and dot_sens, through the toolbox. The values come from analysis or from new solves."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.sensitivity_toolbox.sens import get_dfds_dcds, get_dsdp, sensitivity_calculation
from pytest import approx

pytestmark = pytest.mark.usefixtures("stand_ins")
METHODS = pytest.mark.parametrize("method", ["sipopt", "k_aug"])


def model_with(parameter, **bounds):
    m = pyo.ConcreteModel()
    m.p = pyo.Var(initialize=parameter)
    m.p.fix()
    for name, pair in bounds.items():
        m.add_component(name, pyo.Var(bounds=pair, initialize=0.5))
    return m


def estimate(method, m, new, *names):
    out = sensitivity_calculation(method, m, [m.p], [new])
    variables = [out.find_component(name) for name in names]
    return [out.sens_sol_state_1[each] if method == "sipopt" else each.value for each in variables]


def solved(m, parameter):
    m = m.clone()
    m.p.fix(parameter)
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(m, options={"tol": 1e-11}))
    return m


@METHODS
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_against_new_solves(method, sense, hs71, either_way):
    hs71.p = pyo.Var(initialize=25)
    hs71.p.fix()
    hs71.product.set_value(math.prod(hs71.x.values()) >= hs71.p)
    hs71.cost.expr, hs71.cost.sense = int(sense) * hs71.cost.expr, sense
    ahead, here, behind = (
        np.array([x.value for x in solved(hs71, p).x.values()]) for p in (25.01, 25, 24.99)
    )
    found = estimate(method, hs71, 26, *(f"x[{k}]" for k in range(4)))
    assert found == approx(here + (ahead - behind) / 0.02, abs=1e-6)


@METHODS
@pytest.mark.parametrize(("unit", "weight"), [(1e-9, 1), (1e6, 1), (1, 1e8), (1e-4, 1e-3)])
def test_units_do_not_matter(method, unit, weight):
    m = model_with(3, x=(0, None), y=(None, 1))
    m.x.value = unit
    m.cost = pyo.Objective(expr=weight * ((m.x / unit - m.p) ** 2 + (m.y - m.x / unit) ** 2))
    x, y = estimate(method, m, 3.2, "x", "y")
    assert [x / unit, y] == approx([2.1, 1], rel=1e-6)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_estimated_multipliers_have_the_signs_of_sipopt(sense):
    m = model_with(3, x=(None, 1), y=(-10, 10), z=(0, None), w=(None, None))
    cost = (m.x - m.p) ** 2 + (m.y - 2 * m.p) ** 2 + (m.z + 3 * m.p) ** 2 + m.w**2
    m.cost, m.row = pyo.Objective(expr=int(sense) * cost, sense=sense), pyo.Constraint(expr=m.y + m.w == 1)
    out = sensitivity_calculation("sipopt", m, [m.p], [3.1])
    assert out.sens_sol_state_1[out.row] == approx(5.2)
    assert [out.sens_sol_state_1_z_L[each] for each in (out.x, out.y, out.z)] == approx([0, 0, 18.6])
    assert [out.sens_sol_state_1_z_U[each] for each in (out.x, out.y, out.z)] == approx([4.2, 0, 0])


def test_a_row_counts_as_active_though_clipping_has_moved_it():
    m = model_with(1, x=(None, 1e-4), y=(None, None))
    m.cost, m.row = pyo.Objective(expr=-2e4 * m.x - m.y), pyo.Constraint(expr=1e4 * m.x + m.y**2 <= 1 + m.p)
    m.x.value, m.y.value = 1e-4, math.sqrt(1 - 1e-4)  # where a bound of 1e-4 + 1e-8 leaves it
    derivatives, names = get_dsdp(m, ["p"], {})
    assert dict(zip(names, derivatives.toarray()[0], strict=True)) == approx({"x": 0, "y": 0.5, "p": 1})


def test_derivatives_need_no_duals_from_the_user():
    m = model_with(2, x=(None, None), y=(None, None))
    m.cost, m.row = pyo.Objective(expr=-m.x - m.p * m.y), pyo.Constraint(expr=m.x**2 + m.y**2 == 1)
    derivatives, names = get_dsdp(solved(m, 2), ["p"], {"p": 2})
    found = dict(zip(names, derivatives.toarray()[0], strict=True))
    assert found == approx({"x": -2 / 5**1.5, "y": 1 / 5**1.5, "p": 1})
    with pytest.raises(RuntimeError, match=r"no solution.*Solve the model first"):
        get_dsdp(m, ["p"], {"p": 2})


def test_a_bound_does_not_hold_what_the_equations_decide():
    m = model_with(0, x=(0, None), y=(None, None))
    m.cost, m.row = pyo.Objective(expr=(m.y - m.x) ** 2), pyo.Constraint(expr=m.x == 2 * m.p)
    assert estimate("k_aug", m, 0.1, "x", "y") == approx([0.2, 0.2])


def test_gradients_in_the_writers_order():
    m = model_with(2, linear=(None, None), x=(None, None))
    m.p.unfix()
    m.p.bounds = 2, 2
    m.gain = pyo.Objective(expr=m.p * m.x + m.linear, sense=pyo.maximize)
    m.first, m.second = pyo.Constraint(expr=m.linear == 3 * m.p), pyo.Constraint(expr=m.x * m.p == 8)
    gradient, jacobian, columns, rows, _ = get_dfds_dcds(m, ["p"])
    order = [columns.index(name) for name in ("p", "x", "linear")]
    assert rows == ["second", "first", "gain"] and gradient[order] == approx([4, 2, 1])
    assert jacobian.toarray()[:, order] == approx(np.array([[4, 2, 0], [-3, 0, 1]]))


@METHODS
@pytest.mark.parametrize("as_row", [False, True])
def test_a_degenerate_point_is_named(method, as_row):
    m = model_with(1, x=(None if as_row else 1, None))
    m.cost = pyo.Objective(expr=(m.x - m.p) ** 2)
    if as_row:
        m.row = pyo.Constraint(expr=m.x**3 >= 1)
    with pytest.raises(RuntimeError, match=f"degenerate: the bound of '{'row' if as_row else 'x'}'"):
        estimate(method, m, 0.9, "x")


@METHODS
@pytest.mark.parametrize("combine", [lambda x, y: x + y, lambda x, y: x * y, lambda x, y: x * pyo.exp(y)])
def test_a_singular_point_is_named(method, combine):
    m = model_with(2, x=(None, None), y=(None, None))
    m.cost = pyo.Objective(expr=(combine(m.x, m.y) - m.p) ** 2)
    with pytest.raises(RuntimeError, match=r"singular.*'[xy]'"):
        estimate(method, m, 2.1, "x")


@METHODS
def test_redundant_rows_pass_unless_the_parameter_parts_them(method):
    m = model_with(2, x=(None, None), y=(None, None), z=(None, None))
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2 + m.z**2)
    m.row, m.again = pyo.Constraint(expr=m.x + m.y == m.p), pyo.Constraint(expr=2 * m.x + 2 * m.y == 2 * m.p)
    assert estimate(method, m, 3, "x", "y") == approx([1.5, 1.5])
    m.again.set_value(m.x + m.y == 2)
    with pytest.raises(RuntimeError, match=r"singular.*'again'.*cannot follow"):
        estimate(method, m, 3, "x")


@METHODS
def test_an_idle_variable_gets_a_warning_and_no_number(method, caplog):
    m = model_with(2, x=(None, None), idle=(0, 1), sum=(None, None))
    m.cost, m.row = pyo.Objective(expr=(m.x - m.p) ** 2), pyo.Constraint(expr=m.sum == m.idle + m.x)
    x, idle = estimate(method, m, 3, "x", "idle")
    assert x == approx(3) and (math.isnan(idle) if method == "sipopt" else idle == solved(m, 2).idle.value)
    assert "do not determine" in caplog.text and "'idle'" in caplog.text


def test_a_failed_solve_leaves_no_estimate(caplog):
    m = model_with(2, x=(None, None))
    m.cost, m.row = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.x**2 + m.p == 0)
    assert not len(sensitivity_calculation("sipopt", m, [m.p], [3]).sens_sol_state_1)
    assert "no sensitivity, because the solve has failed" in caplog.text


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("ipopt_sens", {"run_sens": "maybe"}, "'run_sens' must be yes or no"),
        ("ipopt_sens", {"compute_red_hessian": "yes"}, "does not offer 'compute_red_hessian'"),
        ("ipopt_sens", {"run_sens": "yes"}, "'sens_init_constr' marks no active constraint"),
        ("k_aug", {}, "needs the option dsdp_mode or print_kkt"),
        ("k_aug", {"compute_inv": ""}, "does not offer 'compute_inv'"),
        ("k_aug", {"dsdp_mode": ""}, "'dcdp' marks no active constraint"),
        ("dot_sens", {"dsdp_mode": ""}, "Run k_aug with dsdp_mode"),
    ],
)
def test_bad_requests_leave_the_model_alone(hs71, name, options, cause):
    with pytest.raises(ValueError, match=cause):
        pyo.SolverFactory(name).solve(hs71, options=options)
    assert [x.value for x in hs71.x.values()] == [1, 5, 5, 1]
