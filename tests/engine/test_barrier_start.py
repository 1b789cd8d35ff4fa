"""The approach from inside: when it is used, and that the solve still ends on an exact working set."""

from itertools import pairwise

import casadi as ca
import numpy as np
import pytest
from both_hosts import Problem, in_both_hosts, in_casadi, succeeded
from numpy.testing import assert_allclose, assert_array_equal
from solving import INF, kkt_errors, make, solve, solved, state_constrained_control

from lrambo_casadi._driver import policy

with_either_hessian = pytest.mark.parametrize("hessian", ["lsr1", "exact"])


def journey(n=60, distance=0.55):
    """The quickest journey under limits on force and speed: nearly linear, with most limits active."""

    def model(x, host):
        speed, force, time = [0, *x[:n]], x[n:-1], x[-1]
        motion = [
            (0, speed[i + 1] - speed[i] - time / n * (force[i] - 0.3 * speed[i] ** 2), 0) for i in range(n)
        ]
        power = [(-INF, speed[i + 1] * force[i], 0.3) for i in range(n)]
        return time, *motion, *power, (distance, time / n * sum(speed), distance)

    lower, upper = np.r_[np.zeros(n), -np.ones(n), 0.1], np.r_[np.full(n - 1, 0.55), 0, np.ones(n), INF]
    return Problem(model, np.r_[np.full(n, 0.1), np.zeros(n), 1], lower, upper)


JOURNEY = journey()


def assert_exact_working_set(problem, solution):
    nlp, arguments = problem.for_nlpsol()
    lower, upper = arguments["lbx"], arguments["ubx"]
    assert_array_equal(solution.x[solution.lam_x < 0], lower[solution.lam_x < 0])
    assert_array_equal(solution.x[solution.lam_x > 0], upper[solution.lam_x > 0])
    g = ca.Function("g", [nlp["x"]], [nlp["g"]])(solution.x).full().ravel()
    idle = np.minimum(g - arguments["lbg"], arguments["ubg"] - g) > 1e-6
    assert idle.any() and not solution.lam_g[idle].any()
    assert solution.lam_x.any() and not solution.lam_x.all()
    assert max(kkt_errors(nlp, solution._asdict(), **arguments)) < 1e-5


@in_both_hosts
@with_either_hessian
def test_a_cold_start_with_many_inequalities_comes_from_inside_and_lands(host, hessian):
    solution = succeeded(host(JOURNEY, hessian=hessian))
    assert "barrier" in solution.phases and solution.phases[-1] != "barrier"
    assert (solution.evaluated("Hessians") > 0) == (hessian == "exact")
    assert_exact_working_set(JOURNEY, solution)


@pytest.mark.parametrize("weight", [1e8, 1e10])
def test_a_start_beside_the_solution_of_a_steep_objective_is_refined_in_place(weight):
    """Only the term without a weight is off, by too little to show in the scaled gradient."""
    n = 80
    x, y = ca.SX.sym("x", n), ca.SX.sym("y")
    prices = ca.DM(3 * np.sin(np.linspace(0, 7, n)) ** 2)
    rows = ca.vertcat(ca.sumsqr(x) - 10, x[1::8] * (1 + x[::8]) - x[2::8])
    nlp = {"x": ca.vertcat(x, y), "f": weight * ca.sum1(ca.exp(x) - prices * x) + (y - 1) ** 2, "g": rows}
    bounds = {"lbx": 0, "ubx": 5, "lbg": 0, "ubg": 0}
    first = solved(nlp, "direct", x0=1, **bounds)
    answer, stats = solve(nlp, "direct", x0=first["x"] + 1e-3 * np.eye(n + 1)[-1], **bounds)
    assert stats["success"] and "barrier" not in dict(stats["phases"])
    assert_allclose(answer["x"], first["x"], atol=1e-5)
    assert_allclose(stats["iterations"]["obj"], first["f"][0], rtol=1e-8)


@with_either_hessian
def test_it_can_be_switched_off_and_the_solution_is_the_same(hessian):
    used, unused = (succeeded(in_casadi(JOURNEY, hessian=hessian, barrier_start=s)) for s in ("auto", "no"))
    assert "barrier" not in unused.phases
    assert_allclose(used.x, unused.x, atol=1e-5)


@in_both_hosts
def test_a_warm_start_gets_it_when_its_working_set_is_poor_or_on_request(host):
    """The solution of a far longer journey has another working set."""
    near, far = (succeeded(host(journey(distance=distance))) for distance in (0.551, 2.0))
    assert "barrier" not in succeeded(host(JOURNEY, warm=near)).phases
    assert "barrier" in succeeded(host(JOURNEY, warm=near, barrier_start="yes")).phases
    cold, warm = succeeded(host(JOURNEY)), succeeded(host(JOURNEY, warm=far))
    assert "barrier" in warm.phases and warm.iterations <= 1.5 * cold.iterations


@in_both_hosts
def test_few_inequalities_get_it_only_on_request(host):
    def model(x, host):
        return (x[0] + 1) ** 2 + (x[1] - 2) ** 2, (-INF, x[0] + x[1] ** 2, 1), (-INF, x[0] - x[1], 5)

    problem = Problem(model, [2, 2], 0)
    for barrier_start in ("auto", "yes"):
        solution = succeeded(host(problem, barrier_start=barrier_start))
        assert ("barrier" in solution.phases) == (barrier_start == "yes")
        assert_allclose(solution.x, [0, 1], atol=1e-6)
        assert_exact_working_set(problem, solution)


@in_both_hosts
@with_either_hessian
def test_a_degenerate_problem(host, hessian):
    """A monotone fit with a floor, on which the active bounds and rows depend on each other."""
    t = np.linspace(0, 1, 160)
    data = np.where(t < 0.5, -1 - t, t)

    def model(x, host):
        rising = [(0, after - before, INF) for before, after in pairwise(x)]
        return sum((v - float(d)) ** 2 for v, d in zip(x, data, strict=True)), *rising, *rising[:10]

    problem = Problem(model, np.cos(9 * t) + 2, 0)
    solution = succeeded(host(problem, hessian=hessian, barrier_start="yes"))
    assert "barrier" in solution.phases and solution.iterations <= 40
    assert_allclose(solution.x, np.maximum(data, 0), atol=1e-6)
    assert_exact_working_set(problem, solution)


def test_a_steep_objective_where_rows_pinch_off_the_inside():
    """The iterates lie in the margin beyond the bounds, where the objective must keep its slope."""
    x, y, t = ca.SX.sym("x", 40), ca.SX.sym("y", 40), np.linspace(-0.5, 0.5, 40)
    nlp = {"x": ca.vertcat(x, y), "f": 1e4 * ca.sum1(x) + ca.sumsqr(y - t), "g": x + x * y**2}
    solver = make(nlp, barrier_start="yes", hessian="exact")
    assert_allclose(solver(x0=1, lbx=0, ubg=0)["x"].full().ravel(), np.r_[0 * t, np.maximum(t, 0)], atol=1e-4)
    assert solver.stats()["iter_count"] <= 28


def test_the_small_residuals_of_a_fine_mesh_are_not_taken_for_a_near_solution(monkeypatch):
    monkeypatch.setattr(policy, "FAR_FROM_SOLUTION", 0.1)  # as if the mesh were a hundred times finer
    nlp, arguments = state_constrained_control(500)
    solver = make(nlp)
    solver(**arguments)
    assert solver.stats()["success"] and solver.stats()["iterations"]["mu"][1] > 0
