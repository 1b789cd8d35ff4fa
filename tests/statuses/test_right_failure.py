"""A failure has the name of its cause, and a problem that can be solved gets none."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from solving import INF, make

SOLVED, DIVERGING = "Solve_Succeeded", "Diverging_Iterates"

# name: model, start, lower bound
UNBOUNDED = {
    "parabola as an equation": (lambda x, _: (-x[0], (0, x[1] - x[0] ** 2, 0)), [1, 3], -INF),
    "cubic": (lambda x, _: (x[0] + x[1], (0, x[1] - x[0] ** 3, 0)), [-1, 0], -INF),
    "hyperbola": (lambda x, _: (-x[0], (1, x[0] * x[1], 1)), [2, 2], 0),
    "branch of a hyperbola": (lambda x, _: (-x[0] - x[1], (1, x[0] ** 2 - x[1] ** 2, 1)), [2, 1], -INF),
    "root": (lambda x, h: (-x[1], (-INF, x[1] - h.sqrt(x[0]), 0)), [1, 0], 0),
    "exponential": (lambda x, h: (-x[1], (0, x[1] - h.exp(x[0]), 0)), [0, 0], -INF),
    "paraboloid": (lambda x, _: (-x[0] - x[1], (0, x[2] - x[0] ** 2 - x[1] ** 2, INF)), [0, 0, 1], -INF),
    "cone": (lambda x, _: (-x[0], (0, x[1] * x[2] - x[0] ** 2, INF)), [1, 2, 2], 0),
    "wave": (lambda x, h: (-x[0], (0, x[1] - h.sin(x[0]), INF)), [0, 2], -INF),
    "from a saddle": (lambda x, _: (x[0] * x[1],), [0, 0], -INF),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded_along_a_curve(solve, name):
    assert solve(*UNBOUNDED[name]).status == DIVERGING


@pytest.mark.parametrize("huge", [1e19, 1e20, 1e300])
def test_a_huge_bound_is_none(solve, huge):
    assert solve(lambda x, _: (x[0] + x[1] ** 2,), [0, 1], -huge, huge).status == DIVERGING
    assert (
        solve(lambda x, _: (-x[0], (-huge, x[0] + x[1], huge)), [0, 0], [0, 0], [INF, 1]).status == DIVERGING
    )


@pytest.mark.parametrize("far", [1e9, 1e13, 1e18])
def test_a_far_solution_is_no_divergence(solve, far):
    for ending in (
        solve(lambda x, _: (-x[0],), [0], 0, far),
        solve(lambda x, _: (-x[0], (-INF, x[0] + x[1], far)), [0, 0], 0),
    ):
        assert (ending.status, ending.f) == (SOLVED, approx(-far))


@pytest.mark.parametrize("size", [1e-3, 1.0, 3e4, 7e8])
def test_a_solution_stays_feasible_once_fixed(solve, size):
    def rows(x, h):
        ellipse, curve = 1.2345 * size**2, 0.3 * size
        return (ellipse, x[0] ** 2 + 1.7 * x[1] ** 2, ellipse), (curve, x[1] * h.exp(x[0] / size), INF)

    first = solve(lambda x, h: ((x[1] - x[0]) / size + x[2] ** 2, *rows(x, h)), [size, size, 1])
    fixed = first.x[:2].tolist()
    second = solve(lambda x, h: ((x[2] - 1) ** 2, *rows(x, h)), first.x, [*fixed, -INF], [*fixed, INF])
    assert (first.status, second.status, second.x[2]) == (SOLVED, SOLVED, approx(1))


@pytest.mark.parametrize(
    ("model", "x0", "solution"),
    [
        (lambda x, _: (1e200 * (x[0] - 1) ** 2,), [3], 1),
        (lambda x, _: ((x[0] - 3) ** 2, (-INF, 1e160 * (x[0] - 1), 0)), [2], 1),
        (lambda x, _: (1e170 + 0 * x[0], (1, x[0] ** 3, 1)), [2], 1),
    ],
)
def test_huge_values_are_finite(solve, model, x0, solution):
    ending = solve(model, x0)
    assert (ending.status, ending.x[0]) == (SOLVED, approx(solution, abs=1e-5))


class Table(ca.Callback):
    def __init__(self):
        super().__init__()
        self.construct("table", {"enable_fd": True})

    def eval(self, arguments):
        raise LookupError("no entry for this fluid")


@pytest.mark.parametrize("place", ["f", "g"])
@pytest.mark.parametrize("kind", ["assertion", "nested assertion", "exception"])
def test_the_models_own_words_are_shown(kkt, place, kind, capsys):
    x, table = ca.MX.sym("x"), Table()
    asserted = x.attachAssert(x > 5, "no entry for this fluid")
    value = {
        "assertion": asserted,
        "nested assertion": ca.Function("inner", [x], [asserted]).map(2)(ca.horzcat(x, x))[0],
        "exception": table(x),
    }[kind]
    solver = make(dict(x=x, f=x**2) | {place: value**2}, {"error_on_fail": True}, kkt=kkt, print_level=1)
    with pytest.raises(RuntimeError, match=r"Invalid_Number_Detected.*no entry for this fluid"):
        solver()
    assert "no entry for this fluid" in capsys.readouterr().out


def test_pyomo_shows_the_words_of_an_external_function(kkt):
    def table(*_):
        raise LookupError("no entry for this fluid")

    model = pyo.ConcreteModel()
    model.x, model.table = pyo.Var(initialize=1), pyo.ExternalFunction(table, table)
    model.f = pyo.Objective(expr=model.table(model.x))
    report = pyo.SolverFactory("lrambo").solve(model, options={"kkt": kkt}, load_solutions=False).solver
    assert report.return_status == "Invalid_Number_Detected"
    assert "no entry for this fluid" in report.message


def test_a_failure_of_one_call_is_not_told_in_the_next(kkt, capsys):
    x = ca.MX.sym("x")
    solver = make(dict(x=x, f=x.attachAssert(x > 5, "too cold") ** 2, g=x), kkt=kkt, print_level=1)
    solver()
    assert "too cold" in capsys.readouterr().out
    assert np.isfinite(float(solver(x0=7, lbx=6, ubx=8, lbg=9)["f"]))
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    assert "too cold" not in capsys.readouterr().out


@pytest.mark.parametrize("detect", [False, True])
@pytest.mark.parametrize(("lower", "upper"), [(0.1 + 0.2, 0.3), (0.1 + 0.2 - 0.3, 0), (1e9 + 2e-7, 1e9)])
def test_bounds_that_cross_by_rounding_meet(kkt, detect, lower, upper):
    x = ca.SX.sym("x", 2)
    solver = make(dict(x=x, f=ca.sum1(x), g=x[1]), {"detect_simple_bounds": detect}, kkt=kkt)
    answer = solver(lbx=[lower, -INF], ubx=[upper, INF], lbg=lower, ubg=upper)
    assert (solver.stats()["return_status"], answer["x"].elements()) == (SOLVED, approx([upper] * 2))
    with pytest.raises(ValueError, match="Ill-posed"):
        solver(lbx=upper + 1e-12 * max(1, upper), ubx=upper)
