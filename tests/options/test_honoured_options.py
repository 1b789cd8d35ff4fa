"""Ipopt's options that change the ending do so under its name, in both hosts."""

import casadi as ca
import pyomo.environ as pyo
import pytest
from pytest import approx

import lrambo_casadi
import pyomo_plugin

SOLVED, ACCEPTABLE, DIVERGING = "Solve_Succeeded", "Solved_To_Acceptable_Level", "Diverging_Iterates"


def in_casadi(objective, x0, bounds, options):
    x = ca.SX.sym("x", 2)
    with lrambo_casadi.register_as_ipopt():
        solver = ca.nlpsol("s", "ipopt", dict(x=x, f=objective(x)), {"ipopt": {"print_level": 0} | options})
    point = solver(x0=x0, lbx=bounds[0], ubx=bounds[1])["x"].elements()
    return solver.stats()["return_status"], solver.stats()["iter_count"], point


def in_pyomo(objective, x0, bounds, options):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], initialize=dict(enumerate(x0)), bounds=bounds)
    model.f = pyo.Objective(expr=objective(model.x))
    with pyomo_plugin.register_as_ipopt():
        report = pyo.SolverFactory("ipopt").solve(model, options=options).solver
    return report.return_status, report.iterations, [x.value for x in model.x.values()]


@pytest.fixture(params=[in_casadi, in_pyomo])
def solve(request):
    def solve(objective, x0=(-1.2, 1), bounds=(-ca.inf, ca.inf), **options):
        return request.param(objective, list(x0), bounds, options)

    return solve


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def test_acceptable_iterates_end_a_solve(solve):
    _, full, _ = solve(valley)
    status, one, _ = solve(valley, acceptable_tol=10, acceptable_iter=1)
    assert status == ACCEPTABLE and one < full
    status, three, _ = solve(valley, acceptable_tol=10, acceptable_iter=3)
    assert status == ACCEPTABLE and one + 2 <= three < full


@pytest.mark.parametrize(
    "stricter", [{"acceptable_iter": 0}, {"acceptable_dual_inf_tol": 1e-12}, {"acceptable_obj_change_tol": 0}]
)
def test_each_acceptable_limit_must_hold(solve, stricter):
    assert solve(valley, **{"acceptable_tol": 10, "acceptable_iter": 2} | stricter)[0] == SOLVED


def test_dual_inf_tol_holds_beside_a_loose_tol(solve):
    assert solve(valley, tol=10, dual_inf_tol=10)[2] != approx([1, 1], abs=0.1)
    assert solve(valley, tol=10, dual_inf_tol=1e-8)[2] == approx([1, 1], abs=1e-6)


def test_compl_inf_tol_holds_beside_a_loose_tol(solve):
    def cost(x):
        return 1.5 * (x[0] + x[1])

    assert solve(cost, (5e-5, 5e-5), (0, 1), tol=10)[2] == approx([5e-5, 5e-5])
    assert solve(cost, (5e-5, 5e-5), (0, 1), tol=10, compl_inf_tol=1e-9)[2] == approx([0, 0], abs=1e-9)


@pytest.mark.parametrize(("sign", "option"), [(1, "nlp_lower_bound_inf"), (-1, "nlp_upper_bound_inf")])
def test_a_bound_beyond_the_threshold_is_none(solve, sign, option):
    def bowl(x):
        return (x[0] + sign * 50) ** 2 + x[1] ** 2

    assert solve(bowl, bounds=(-20, 20), **{option: -sign * 30})[2][0] == approx(-sign * 20)
    assert solve(bowl, bounds=(-20, 20), **{option: -sign * 10})[2][0] == approx(-sign * 50)


def test_diverging_iterates_tol(solve):
    def bowl(x):
        return (x[0] - 5000) ** 2 + x[1] ** 4

    assert solve(bowl, diverging_iterates_tol=1e3)[0] == DIVERGING
    assert solve(bowl, diverging_iterates_tol=1e6)[0] == SOLVED
