"""Steps are as long as the model has earned, and bad news waits for a second method."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from solving import INF, METHODS, hs14, solve, state_constrained_control

SOLVED = "Solve_Succeeded"
with_each_kkt = pytest.mark.parametrize("kkt", METHODS)


def names(stats):
    return [name for name, _ in stats["phases"]]


def test_the_phases_account_for_every_iteration():
    for (nlp, arguments), first in ((hs14(), "sqp"), (state_constrained_control(100), "barrier")):
        stats = solve(nlp, **arguments)[1]
        assert names(stats)[0] == first and sum(count for _, count in stats["phases"]) == stats["iter_count"]


@with_each_kkt
def test_no_step_jumps_over_a_minimum_to_which_the_objective_is_convex(kkt):
    """Beyond the nearest minimum, at 1, lies a ridge and then a deeper one."""
    rng, x = np.random.default_rng(3), ca.SX.sym("x", 3)
    for _ in range(12):
        turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        y = ca.DM(turn) @ x
        nlp = dict(x=x, f=ca.dot(10 ** rng.uniform(0, 1.5, 3), y**3 / 3 - y + ca.fmin(y + 2, 0) ** 4))
        answer, stats = solve(nlp, kkt, {"hessian": "lsr1"}, x0=turn.T @ rng.uniform(2, 8, 3))
        assert stats["success"] and turn @ answer["x"] == approx(np.ones(3), abs=1e-4)


@with_each_kkt
def test_a_parabola_earns_its_whole_step_at_once(kkt):
    x = ca.SX.sym("x", 5)
    assert solve(dict(x=x, f=ca.sumsqr(x - 4)), kkt, {"hessian": "lsr1"}, x0=2)[1]["iter_count"] == 1


@with_each_kkt
def test_a_variable_that_enters_linearly_moves_by_1e10_at_once(kkt):
    x = ca.SX.sym("x", 3)
    nlp = dict(x=x, f=(x[0] - 1) ** 2 + (x[2] - 1) ** 2, g=x[1])
    answer, stats = solve(nlp, kkt, x0=[1, 0, 1], lbg=1e10, ubg=1e10)
    assert stats["iterations"]["inf_pr"][1] < 1 and stats["success"]
    assert answer["x"] == approx([1, 1e10, 1])


@with_each_kkt
def test_newton_tries_its_full_step_however_long(kkt):
    x = ca.SX.sym("x", 2)
    nlp = dict(x=x, g=ca.vertcat(x[0] ** 2 - 4, x[1] - x[0] - 1e9))
    answer, stats = solve(nlp, kkt, {"scaling": "none"}, x0=[1, 0], lbg=0, ubg=0)
    assert names(stats)[0] == "newton" and stats["iterations"]["inf_pr"][1] < 3
    assert stats["iter_count"] <= 7 and answer["x"] == approx([2, 1e9 + 2])


def test_continuation_moves_a_front_that_descent_leaves_at_the_wrong_stage():
    stages, volatility, reflux, distillate = 50, 3.6, 5.0, 0.7
    x, feed = ca.SX.sym("x", stages), stages // 2
    y, vapour = volatility * x / (1 + (volatility - 1) * x), reflux + distillate
    liquid = reflux + (np.arange(stages) <= feed)
    down, up = liquid[1:] * x[1:], vapour * y[:-1]
    balances = ca.vertcat(down - up, 0) - ca.vertcat((1 - distillate) * x[0], down - up)
    balances[feed] += 0.5
    balances[-1] -= distillate * x[-1]
    answer, stats = solve(dict(x=x, g=balances), x0=0.5, lbx=0, ubx=1, lbg=0, ubg=0)
    assert stats["return_status"] == SOLVED and "continuation" in names(stats)
    assert answer["x"][[0, -1]] == approx([0, 0.5 / distillate], abs=1e-6)


@pytest.mark.parametrize("hessian", ["lsr1", "exact"])
def test_the_barrier_restores_feasibility_where_its_steps_jam(hessian):
    """Waechter and Biegler's example, on which no step that keeps the linearised rows can converge."""
    x = ca.SX.sym("x", 3)
    nlp = dict(x=x, f=x[0], g=ca.vertcat(x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5))
    options = dict(barrier_start="yes", hessian=hessian)
    answer, stats = solve(nlp, options=options, x0=[-2, 3, 1], lbx=[-INF, 0, 0], lbg=0, ubg=0)
    assert answer["x"] == approx([1, 0, 0.5], abs=1e-6)
    assert names(stats)[0] == "barrier" and "start" not in names(stats) and stats["iter_count"] <= 25


@with_each_kkt
def test_only_rows_that_are_not_convex_get_a_second_try(kkt):
    x = ca.SX.sym("x", 2)
    discs = ca.vertcat(ca.sumsqr(x), ca.sumsqr(x - 3))
    convex = solve(dict(x=x, f=x[0], g=discs), kkt, x0=[1, -2], ubg=1)[1]
    wavy = solve(dict(x=x, f=x[0] ** 2, g=ca.sin(x[0]) + ca.cos(x[1])), kkt, x0=[1, 1], lbg=3)[1]
    assert convex["return_status"] == wavy["return_status"] == "Infeasible_Problem_Detected"
    assert "perturbation" not in names(convex) and "perturbation" in names(wavy)


def test_auto_leaves_a_slow_quasi_newton_model_soon_on_a_dense_problem():
    rng, x = np.random.default_rng(1), ca.MX.sym("x", 50)
    left, right = (np.linalg.qr(rng.normal(size=(rows, 50)))[0] for rows in (150, 50))
    matrix = left * np.logspace(2, -3, 50) @ right
    stats = solve(dict(x=x, f=ca.sumsqr(ca.DM(matrix) @ (x - 1))))[1]
    assert stats["success"] and stats["hessian"] == "exact" and stats["iter_count"] <= 45
