"""`hessian=exact`, and when `hessian=auto` takes it."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from both_hosts import Problem, in_both_hosts, in_pyomo, succeeded
from callbacks import Square
from numpy.testing import assert_allclose
from solving import INF, flat, make

N = 60
STEPS_TO_CHANGE = 20  # within which `auto` takes the exact Hessian on the ill-conditioned problem
CURVE = np.linspace(0, 1, N) ** 2


def stiff_curve(x, host):
    """Second differences make the Hessian banded, with a condition number of about 1e6."""
    e = [v - float(c) for v, c in zip(x, CURVE, strict=True)]
    bending = sum((a - 2 * b + c) ** 2 for a, b, c in zip(e, e[1:], e[2:], strict=False))
    return 100 * bending + sum(1e-3 * v**2 + 1e-3 * v**4 for v in e), (0, e[0] + host.sin(e[-1]), 0)


ILL_CONDITIONED = Problem(stiff_curve, np.cos(np.arange(N) / 5))


@in_both_hosts
def test_the_exact_hessian_solves_a_quadratic_program_in_one_step(host):
    def model(x, host):
        return x[0] ** 2 + 10 * x[1] ** 2 + 3 * x[2] ** 2 + 4 * x[0] * x[1], (1, x[0] + x[1] + x[2], 1)

    direction = np.linalg.solve([[2, 4, 0], [4, 20, 0], [0, 0, 6]], np.ones(3))
    solution = succeeded(host(Problem(model, [1, 1, 1]), hessian="exact"))
    assert_allclose(solution.x, direction / direction.sum(), atol=1e-7)
    assert solution.iterations == 1 and solution.evaluated("Hessians") >= 1


@in_both_hosts
def test_the_exact_hessian_holds_the_curvature_of_the_rows(host):
    """The objective's own Hessian is the identity, and would give a slow, linear convergence."""
    weights = np.geomspace(1, 30, 12)
    best = 1 / np.sqrt(12 * weights)
    centre = best * (1 + 2 * weights)  # makes the multiplier 1

    def model(x, host):
        f = sum((v - float(c)) ** 2 / 2 for v, c in zip(x, centre, strict=True))
        return f, (1, sum(float(w) * v**2 for w, v in zip(weights, x, strict=True)), 1)

    solution = succeeded(host(Problem(model, best * (1 + 0.2 * np.cos(np.arange(12)))), hessian="exact"))
    assert_allclose(solution.x, best, atol=1e-7)
    assert_allclose(solution.lam_g, 1, rtol=1e-6)
    assert solution.iterations <= 9


@in_both_hosts
def test_the_exact_hessian_starts_well_under_a_linear_objective(host):
    """Under multipliers of 0 the Hessian of the Lagrangian is 0."""
    weights = np.geomspace(1, 30, 12)

    def model(x, host):
        return sum(x), (1, sum(float(w) * v**2 for w, v in zip(weights, x, strict=True)), 1)

    best = -1 / (weights * np.sqrt(np.sum(1 / weights)))
    solution = succeeded(host(Problem(model, best * (1 + 0.2 * np.cos(np.arange(12)))), hessian="exact"))
    assert_allclose(solution.x, best, atol=1e-7)
    assert solution.iterations <= 9


@in_both_hosts
@pytest.mark.parametrize("n", [4, 150], ids=["dense factor", "sparse factor"])
def test_the_exact_hessian_leads_away_from_a_maximum(host, n):
    """Without a correction of the inertia, Newton's step from this start leads to the maximum at 0."""

    def model(x, host):
        return sum((v**2 - 1) ** 2 for v in x), *((0, x[i] - x[i + 1], 0) for i in range(0, n, 2))

    solution = succeeded(host(Problem(model, np.linspace(0.1, 0.2, n)), hessian="exact"))
    assert_allclose(solution.x, 1, atol=1e-6)
    assert solution.iterations <= 15 and "curvature" not in solution.phases


@in_both_hosts
def test_auto_changes_on_an_ill_conditioned_problem_and_says_so(host):
    solution = succeeded(host(ILL_CONDITIONED, max_iter=STEPS_TO_CHANGE))
    assert_allclose(solution.x, CURVE, atol=1e-4)
    assert solution.changes == ["exact"] and solution.evaluated("Hessians") > 0
    limited = host(ILL_CONDITIONED, hessian="lsr1", max_iter=3 * STEPS_TO_CHANGE)
    assert limited.status == "Maximum_Iterations_Exceeded"


def test_the_choice_is_the_same_in_every_call_and_stats_say_what_finished():
    nlp, arguments = ILL_CONDITIONED.for_nlpsol()
    solver, histories = make(nlp), []
    for _ in range(2):
        solver(**arguments)
        assert (solver.stats()["kkt"], solver.stats()["hessian"]) == ("direct", "exact")
        histories.append(solver.stats()["iterations"]["obj"])
    assert histories[0] == histories[1]
    solver(**arguments | dict(x0=CURVE))
    assert solver.stats()["hessian"] == "lsr1" and solver.stats()["n_call_nlp_hess_l"] == 0


@in_both_hosts
def test_auto_builds_no_hessian_for_an_easy_problem(host):
    """Building it would take longer than the few steps of L-SR1."""

    def model(x, host):
        return sum(v**2 + host.exp(v / 10) for v in x), (10, sum(x), INF)

    solution = succeeded(host(Problem(model, np.linspace(0, 1, N))))
    assert not solution.changes and solution.evaluated("Hessians") == 0


@in_both_hosts
def test_auto_buys_a_hessian_that_costs_less_than_a_step_after_one_step(host):
    def model(x, host):
        return x[0] ** 2 + 10 * x[1] ** 2 + 3 * x[2] ** 2 + 4 * x[0] * x[1], (1, x[0] + x[1] + x[2], 1)

    solution = succeeded(host(Problem(model, [1, 1, 1])))
    assert (solution.changes, solution.iterations, solution.evaluated("Hessians")) == (["exact"], 2, 1)


def test_auto_builds_no_hessian_that_is_dense():
    """One term couples all variables. Without it, the same number of steps makes the Hessian worth while."""
    x, weights = ca.SX.sym("x", 1000), np.geomspace(1, 1e4, 1000)
    banded = ca.dot(weights, ca.diff(ca.vertcat(0, x)) ** 2) + ca.sumsqr(x - 1)
    for f, hessian in ((banded, "exact"), (banded + ca.log(ca.sum1(ca.exp(x))), "lsr1")):
        solver = make(dict(x=x, f=f), max_iter=60)
        solver(x0=0)
        stats = solver.stats()
        assert stats["hessian"] == hessian and (stats["n_call_nlp_hess_l"] > 0) == (hessian == "exact")


def test_without_second_derivatives_auto_goes_on_and_exact_is_refused():
    (plain, arguments), square, x = ILL_CONDITIONED.for_nlpsol(), Square(), ca.MX.sym("x", N)
    f, g = ca.Function("plain", [plain["x"]], [plain["f"], plain["g"]])(x)
    nlp = dict(x=x, f=f + square(x[0]), g=g)
    solver = make(nlp, kkt="direct", max_iter=3 * STEPS_TO_CHANGE)
    answer, stats = flat(solver(**arguments)), solver.stats()
    assert stats["hessian"] == "lsr1" and stats["n_call_nlp_hess_l"] == 0
    assert (
        stats["iter_count"] == 3 * STEPS_TO_CHANGE
        and answer["f"] < stats["iterations"]["obj"][STEPS_TO_CHANGE]
    )
    with pytest.raises(ValueError, match="hessian=exact needs second derivatives"):
        make(nlp, hessian="exact")(**arguments)


def cusp(v, host):
    """At 0 it has a slope of 0 and no finite curvature."""
    return (abs(v) if host is pyo else ca.fabs(v)) ** 1.5


@in_both_hosts
def test_second_derivatives_that_are_not_finite_give_way_to_lsr1(host):
    def model(x, host):
        weights = np.geomspace(1, 300, N)
        return (
            cusp(x[0], host)
            + sum(float(w) * (b - a - 1) ** 2 for w, a, b in zip(weights, x[1:], x[2:], strict=False))
            + sum((v - i) ** 2 for i, v in enumerate(x[1:])),
        )

    solution = succeeded(host(Problem(model, np.zeros(N))))
    assert_allclose(solution.x, np.r_[0, np.arange(N - 1)], atol=1e-4)
    assert solution.changes[:2] == ["exact", "lsr1"] and solution.changes[-1] == "lsr1"
    assert "The second derivatives are not finite" in solution.log


@in_both_hosts
def test_a_named_exact_hessian_survives_curvature_that_is_not_finite(host):
    problem = Problem(lambda x, host: ((x[0] - 2) ** 2 + cusp(x[1], host),), [0, 0])
    assert_allclose(succeeded(host(problem, hessian="exact")).x, [2, 0], atol=1e-6)


@in_both_hosts
@pytest.mark.parametrize(
    "named",
    [
        {"hessian": "lsr1"},
        {"hessian": "lbfgs"},
        {"hessian": "bfgs"},
        {"hessian": "sr1"},
        {"memory": 6},
        {"initial_gamma": "one"},
        {"kkt": "seminormal"},
        {"mixed_update": "columnwise"},
        {"preset": "thesis"},
    ],
    ids=lambda named: "{}={}".format(*next(iter(named.items()))),
)
def test_whoever_names_a_quasi_newton_method_gets_no_matrix(host, named):
    solution = host(ILL_CONDITIONED, max_iter=STEPS_TO_CHANGE, **named)
    assert solution.iterations == STEPS_TO_CHANGE
    assert solution.evaluated("Hessians") == 0 and not solution.changes
    assert (solution.evaluated("Jacobians") == 0) == ("kkt=seminormal" in solution.log)
    assert ("kkt=seminormal" in solution.log) == bool(named.keys() & {"kkt", "mixed_update", "preset"})


@pytest.mark.parametrize(
    "named", [{"hessian_approximation": "limited-memory"}, {"limited_memory_max_history": 6}]
)
def test_ipopts_names_for_a_quasi_newton_model_count_too(named):
    nlp, arguments = ILL_CONDITIONED.for_nlpsol()
    solver = make(nlp, {"ipopt": named}, max_iter=STEPS_TO_CHANGE)
    solver(**arguments)
    assert solver.stats()["hessian"] == "lsr1" and solver.stats()["n_call_nlp_hess_l"] == 0
    assert in_pyomo(ILL_CONDITIONED, max_iter=STEPS_TO_CHANGE, **named).evaluated("Hessians") == 0
