from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from front_models import assert_close, assert_same_outputs, build

from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._engine.records import Derivatives, Point
from lrambo_casadi._nlpsol.row_selection import restrict_derivatives

DETECT = {"detect_simple_bounds": True}
KINDS = pytest.mark.parametrize("kind", [ca.SX, ca.MX])


def assert_detection_changes_nothing(nlp, arguments):
    solver = build(nlp, DETECT)
    result = solver(**arguments)
    assert solver.stats()["success"]
    assert_same_outputs(result, build(nlp, solver="ipopt")(**arguments))
    return solver, result


@KINDS
@pytest.mark.parametrize("seed", range(6))
def test_multipliers_return_to_the_tightest_row_or_bound(kind, seed):
    random = np.random.default_rng(seed)
    x, p = kind.sym("x", 5), kind.sym("p", 2)
    rows = [x[0] * x[1], -2 * x[:3] + p[0], ca.sum1(x), p[1] * x[2:], ca.vertcat(x[0], x[1] ** 3)]
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - 3 * random.normal(size=5)), "g": ca.vertcat(*rows)}
    lbg, ubg, lbx, ubx = (sign * random.uniform(0.5, 2, size) for size in (10, 5) for sign in (-1, 1))
    lbg[0], ubg[0], lbg[-1], ubg[-1] = -10, 10, -10, 10
    arguments = {"p": [0.3, random.choice([-1.5, 1.5])], "lbg": lbg, "ubg": ubg, "lbx": lbx, "ubx": ubx}
    solver, result = assert_detection_changes_nothing(nlp, arguments)
    solver(**arguments, x0=result["x"], lam_x0=result["lam_x"], lam_g0=result["lam_g"])
    assert solver.stats()["iter_count"] <= 1


@KINDS
def test_rows_become_bounds_that_no_iterate_crosses(kind):
    x = kind.sym("x")
    nlp = {"x": x, "f": x - ca.log(x), "g": 2 * x}
    solver, plain = build(nlp, DETECT), build(nlp)
    assert_close(solver(x0=-1, lbg=4)["lam_g"], -0.25)
    plain(x0=-1, lbg=4)
    assert (solver.stats()["success"], plain.stats()["success"]) == (True, False)


def test_a_coefficient_that_vanishes():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": (x - 3) ** 2, "g": p * x}
    solver, _ = assert_detection_changes_nothing(nlp, {"p": 0, "ubg": 1})
    solver(p=0, ubg=-1)
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    assert_close(solver(p=2, ubg=1)["x"], 0.5)


def test_a_step_function_is_not_a_bound():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x - 2.75), "g": ca.vertcat(x[0] + ca.floor(x[0]), x[1])}
    _, result = assert_detection_changes_nothing(nlp, {"x0": 2.2, "ubg": [4.5, 1]})
    assert_close(result["x"].T, [[2.5, 1]])


def test_contradicting_rows_are_infeasible_and_not_ill_posed():
    x = ca.SX.sym("x")
    solver = build({"x": x, "f": x**2, "g": ca.vertcat(x, x)}, DETECT)
    solver(lbg=[1, -ca.inf], ubg=[ca.inf, -1])
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"


@pytest.mark.parametrize("excess", [0, 1e-12])
@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("target", [0, 3])
def test_an_equality_on_its_bound_takes_the_multiplier(excess, side, target):
    x = ca.SX.sym("x")
    solver = build({"x": x, "f": (x - side * target) ** 2, "g": ca.vertcat(x, x)}, DETECT)
    value = side * (1 + excess)
    result = solver(lbg=[value, -1], ubg=[value, 1])
    assert solver.stats()["success"]
    assert float(result["x"]) == value
    assert_close(result["lam_g"].T, [[2 * side * (target - 1), 0]])


def test_other_rows_are_not_evaluated_at_zero():
    x = ca.MX.sym("x", 2)
    guarded = x.attachAssert(x[0] > 0, "x[0] must be positive")
    nlp = {"x": x, "f": ca.sumsqr(x), "g": ca.vertcat(x[0], guarded[0] * guarded[1])}
    assert_close(build(nlp, DETECT)(x0=-1, lbg=[2, 1])["x"].T, [[2, 0.5]])


@KINDS
@pytest.mark.parametrize("rows", [[], [1], [1, 2]])
def test_given_derivatives_are_restricted_to_the_remaining_rows(kind, rows):
    def derivatives(kept):
        x, p, lam_f, lam_g = kind.sym("x", 2), kind.sym("p"), kind.sym("lam_f"), kind.sym("lam_g", len(kept))
        g = ca.vertcat(2 * x[0], p * x[0] * x[1], x[1] ** 3)[kept, 0]
        hessian = ca.triu(ca.hessian(lam_f * ca.sumsqr(x) + ca.dot(lam_g, g), x)[0])
        return Derivatives(
            jac_g=ca.Function("jac_g", [x, p], [g, ca.jacobian(g, x)]),
            hess_lag=ca.Function("hess_lag", [x, p, lam_f, lam_g], [hessian]),
        )

    found, expected = restrict_derivatives(derivatives([0, 1, 2]), np.array(rows, int)), derivatives(rows)
    for ours, theirs in zip(found.jac_g([2, 3], 5), expected.jac_g([2, 3], 5), strict=True):
        np.testing.assert_array_equal(ours.full(), theirs.full())
    arguments = [2, 3], 5, 7, ca.DM(rows)
    assert_close(found.hess_lag(*arguments), expected.hess_lag(*arguments))


def test_a_huge_limit_of_a_row_is_none():
    x = ca.SX.sym("x")
    solver = build({"x": x, "f": (x - 3) ** 2, "g": 1e20 * x}, DETECT)
    assert_close(solver(ubg=1e19)["x"], 3)
    assert_close(solver(ubg=9e18)["x"], 0.09)


def reduced_request(nlp, monkeypatch, options=None, **arguments):
    """What the engine is asked, and the result."""
    requests, solve = [], Engine.solve
    monkeypatch.setattr(
        Engine, "solve", lambda self, *given: requests.append(given[0]) or solve(self, *given)
    )
    result = build(nlp, DETECT | (options or {}))(**arguments)
    return requests[-1], result


def test_the_options_say_which_limits_are_none(monkeypatch):
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": ca.sumsqr(x - 200), "g": ca.vertcat(x[0], -x[1], x[2])}
    options = {"lrambo.nlp_lower_bound_inf": -50, "lrambo.nlp_upper_bound_inf": 100}
    _, result = reduced_request(nlp, monkeypatch, options, lbg=[0, -50, 150], ubg=[100, 0, 150], ubx=100)
    assert_close(result["x"].T, [[200, 200, 150]])


@pytest.mark.parametrize(("excess", "detected"), [(4e-16, True), (1e-12, False)])
def test_large_limits_may_cross_by_rounding(monkeypatch, excess, detected):
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": x, "g": ca.vertcat(x, x, p * x + 1e12)}
    value = 1e12 * (1 + excess)
    request, result = reduced_request(nlp, monkeypatch, lbg=[value, 0, value], ubg=[value, 1e12, ca.inf])
    assert request.lbg.size == (0 if detected else 3)
    assert not detected or float(result["x"]) == value


def test_a_steep_row_that_holds_does_not_tighten_the_others(monkeypatch):
    x = ca.SX.sym("x")
    nlp = {"x": x, "f": x, "g": ca.vertcat(x, x, 1e9 * x)}
    request, _ = reduced_request(nlp, monkeypatch, lbg=[1 + 1e-9, 0, 0], ubg=[1 + 1e-9, 1, 5e9])
    assert (request.lbx.tolist(), request.ubx.tolist()) == ([1 + 1e-9], [1 + 1e-9])


def test_multipliers_of_a_maximisation_return_to_the_active_rows(monkeypatch):
    """The engine is given its answer, in which an upper bound has a negative multiplier."""
    x, solve = ca.SX.sym("x", 2), Engine.solve
    answer = Point(np.array([1.0, -2.0]), 5.0, np.zeros(0), np.array([-1.0, 2.0]), np.zeros(0))
    monkeypatch.setattr(Engine, "solve", lambda *given: replace(solve(*given), point=answer))
    nlp = {"x": x, "f": x[0] - 2 * x[1], "g": ca.vertcat(2 * x[0], x[0], -x[1], x[1])}
    solver = build(nlp, DETECT | {"lrambo.obj_scaling_factor": -1})
    result = solver(lbg=[-ca.inf, -3, -ca.inf, -ca.inf], ubg=[2, ca.inf, 2, 4])
    assert_close(result["lam_g"].T, [[-0.5, 0, -2, 0]])
