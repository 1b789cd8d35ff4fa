"""A success holds in any units and at any origin, and a point that only looks like a solution gets none."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from solving import INF, flat, make

import lrambo_casadi
from lrambo_casadi._phases import sqp_step

SOLVED = "Solve_Succeeded"
TIMES = np.linspace(0.1, 8, 30)
with_each_model = pytest.mark.parametrize(
    "options", [{}, {"hessian": "lsr1"}, {"kkt": "seminormal"}], ids=str
)


def run(nlp, options, **arguments):
    solver = make(nlp, **options)
    return flat(solver(**arguments))["x"], solver.stats()


def fit(curve, truth, error=1e-2):
    """The errors are orthogonal to the curve's Jacobian, so that `truth` is the best fit."""
    x = ca.SX.sym("x", len(truth))
    model = curve(x, ca.DM(TIMES))
    values, jacobian = (
        each.full() for each in ca.Function("curve", [x], [model, ca.jacobian(model, x)])(truth)
    )
    basis, errors = np.linalg.qr(jacobian * np.abs(truth))[0], np.sin(np.arange(len(TIMES)) ** 2)
    data = values.ravel() + error * np.abs(values).max() * (errors - basis @ (basis.T @ errors))
    return ca.Function("fit", [x], [ca.sumsqr(model - data), ca.SX(0, 1)])


def small_problems():
    """Each has its Function, its start, its bounds on x and g, and its solution."""
    x = ca.SX.sym("x", 2)
    ray = np.array([0.6, -0.8])
    decay = fit(lambda p, t: p[0] * ca.exp(-p[1] * t), [2.0, 0.7])
    disc = ca.Function("disc", [x], [ca.sumsqr(x - 2 * ray), ca.sumsqr(x)])
    curve = ca.Function("curve", [x], [ca.exp(x[0]) + ca.exp(x[1]), x[0] + x[1]])
    corner = ca.Function("corner", [x], [x[0] - 2 * x[1], x[0] + x[1]])
    return {
        "fit": (decay, [1.5, 0.9], (-INF, INF), (0, 0), [2.0, 0.7]),
        "disc": (disc, [0.1, 0.2], (-3, 3), (-INF, 1), ray),
        "line": (curve, [1.0, -0.3], (-4, 4), (1, 1), [0.5, 0.5]),
        "corner": (corner, [0.5, 0.2], (0, 1), (-INF, 0.75), [0, 0.75]),
    }


@with_each_model
@pytest.mark.parametrize("name", small_problems())
def test_units_and_origins_change_neither_the_status_nor_the_solution(name, options):
    function, start, (lower, upper), (least, most), solution = small_problems()[name]
    rng, z = np.random.default_rng(len(name)), ca.SX.sym("z", 2)
    for _ in range(12):
        unit, (worth, row) = 10.0 ** rng.integers(-9, 10, 2), 10.0 ** rng.integers([-12, -6], [13, 7])
        origin = unit * rng.choice([0, -1e2, 1e4, 1e6], 2)
        f, g = function((z - origin) / unit)
        bounds = dict(lbx=origin + unit * lower, ubx=origin + unit * upper, lbg=row * least, ubg=row * most)
        found, stats = run(dict(x=z, f=worth * f, g=row * g), options, x0=origin + unit * start, **bounds)
        assert (stats["return_status"], (found - origin) / unit) == (SOLVED, approx(solution, abs=1e-4))


@with_each_model
def test_a_fit_to_large_counts_ends_as_soon_as_it_reaches_rounding(options):
    x, truth = ca.SX.sym("x", 2), [3e9, 0.5]
    f = fit(lambda p, t: p[0] * ca.exp(-p[1] * t), truth)(x)[0]
    found, stats = run(dict(x=x, f=f), options, x0=[2e9, 0.8])
    assert (stats["return_status"], found) == (SOLVED, approx(truth, rel=1e-9)) and stats["iter_count"] <= 30


@with_each_model
def test_a_flat_valley_is_no_solution(options):
    """The gradient is below any tolerance all along its floor."""
    x = ca.SX.sym("x", 3)
    f = (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + 1e-11 * (x[0] + x[1] - 6) ** 2
    found, stats = run(dict(x=x, f=f), options, x0=[1, 0, 0])
    assert (stats["return_status"], found) == (SOLVED, approx([3, 3, 1], abs=1e-4))
    assert "certificate" in dict(stats["phases"])


@with_each_model
def test_an_ill_conditioned_fit_gets_its_digits(options):
    x, truth = ca.SX.sym("x", 4), [1.0, 0.4, 2.0, 0.6]
    f = fit(lambda p, t: p[0] * ca.exp(-p[1] * t) + p[2] * ca.exp(-p[3] * t), truth, error=0)(x)[0]
    found, stats = run(dict(x=x, f=f), options, x0=[1.2, 0.3, 1.7, 0.7])
    assert (stats["return_status"], found) == (SOLVED, approx(truth, rel=1e-4))


def test_a_range_of_picounits_is_a_range(solve):
    ending = solve(lambda x, _: (-3e12 * x[0],), [2e-12], 1e-12, 3e-12)
    assert (ending.status, ending.x[0] / 1e-12) == (SOLVED, approx(3))


@pytest.mark.parametrize(
    "angle", [0.3, 1.9, 4.4, 6.0, *(k * np.pi / 2 + s for k in range(4) for s in (-0.02, 0.02))]
)
def test_a_bound_that_touches_a_curved_row_is_passed(solve, angle):
    ray = np.array([np.cos(angle), np.sin(angle)]).tolist()

    def model(x, host):
        return sum((v - 2 * r) ** 2 for v, r in zip(x, ray, strict=True)), (1, x[0] ** 2 + x[1] ** 2, 1)

    ending = solve(model, [-0.7, 0.4], -1, 1)
    assert (ending.status, ending.x) == (SOLVED, approx(ray, abs=1e-5))


def test_a_flow_that_is_shut_off_starts_again(solve):
    def tank(x, host):
        flow, a, b = x
        return (flow - 0.8) ** 2, (0, flow * (4 - a) - 2 * a, 0), (0, flow * (0.02 - b) + 2 * a, 0)

    ending = solve(tank, [0.1, 0, 0], 0)
    assert (ending.status, ending.x[0]) == (SOLVED, approx(0.8, abs=1e-5))


def test_a_square_system_gets_its_traces_right(solve):
    """The residual is below the tolerance from the start."""
    ending = solve(
        lambda x, _: (0 * x[0], (1, x[0] + x[1], 1), (4e-24, x[1] * x[1] * x[0], 4e-24)), [1, 3e-12], 0
    )
    assert (ending.status, ending.x[1] / 1e-12) == (SOLVED, approx(2, rel=1e-4))


def test_the_best_point_is_the_solution_and_not_one_that_a_violation_makes_lower():
    """SQP comes from outside the circle, and each iterate is a little lower than the next."""
    x = ca.SX.sym("x", 2)
    options = dict(tol=1e-30, hessian="exact", max_iter=12)
    found, stats = run(dict(x=x, f=x[0] + x[1], g=ca.sumsqr(x)), options, x0=[-1.2, -1.21], lbg=2, ubg=2)
    assert any(1e-12 < violation < 1e-6 for violation in stats["iterations"]["inf_pr"])
    assert found == approx([-1, -1], abs=1e-12)


@pytest.mark.parametrize("name", ["lrambo", "ipopt"])
def test_ipopts_acceptable_ending_needs_no_option(name):
    x, options = (
        ca.SX.sym("x", 2),
        {"print_time": False, "ipopt": dict(tol=1e-60, max_iter=60, print_level=0)},
    )
    with lrambo_casadi.register_as_ipopt():
        build = ca.nlpsol if name == "ipopt" else lrambo_casadi.nlpsol
        solver = build("solver", name, dict(x=x, f=ca.sumsqr(x**3)), options)
    solver(x0=[2, 1])
    assert solver.stats()["return_status"] == "Solved_To_Acceptable_Level"


def test_a_fault_of_our_own_is_no_stall(monkeypatch, capsys):
    monkeypatch.setattr(sqp_step.Subproblems, "search", lambda *_: 1 / 0)
    x = ca.SX.sym("x")
    found, stats = run(dict(x=x, f=x**2), {"print_level": 1}, x0=3)
    assert (stats["return_status"], found) == ("Internal_Error", [3])
    assert "ZeroDivisionError" in capsys.readouterr().out
