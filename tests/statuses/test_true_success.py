"""Success is claimed only at a point that is feasible and from which the objective does not fall."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from solving import INF, flat, make

SOLVED, INFEASIBLE = "Solve_Succeeded", "Infeasible_Problem_Detected"

# name: the model for a size and a shortfall, the start, and the bounds as shares of the size
SHORTFALLS = {
    "capacity in bounds": (
        lambda s, gap: lambda x, _: (3 * x[0] + x[1] + 2 * x[2], (3 * s + gap, sum(x), INF)),
        [0, 0, 0],
        (0, 1),
    ),
    "capacity in a row": (
        lambda s, gap: lambda x, _: (x[0] + 2 * x[1], (s + gap, sum(x), INF), (-INF, sum(x), s)),
        [0, 0],
        (0, INF),
    ),
    "balances": (
        lambda s, gap: (
            lambda x, _: (
                x[0],
                (s, x[0] + x[1], s),
                (0, x[1] - x[2], 0),
                (s + gap, x[0] + x[2], s + gap),
            )
        ),
        [1, 1, 1],
        (0, INF),
    ),
    "area": (
        lambda s, gap: lambda x, _: (x[0] - x[1], (s + gap, x[0] * x[1] / s, INF)),
        [1, 1],
        (0.1, 1),
    ),
}


@pytest.mark.parametrize(("size", "gap"), [(1e3, 1e-3), (5e7, 1), (1e10, 5)])
@pytest.mark.parametrize("name", SHORTFALLS)
def test_size_excuses_no_shortfall(solve, name, size, gap):
    model, x0, (lower, upper) = SHORTFALLS[name]
    assert solve(model(size, gap), x0, lower * size, upper * size).status == INFEASIBLE
    assert solve(model(size, 0), x0, lower * size, upper * size).status == SOLVED


def squares(x):
    return sum(each**2 for each in x)


# name: model, start, bounds, the least objective
STATIONARY_STARTS = {
    "maximum": (lambda x, h: (h.cos(x[0]) + h.cos(x[1]),), [0, 0], (-4, 4), -2),
    "oblique saddle": (lambda x, _: (x[0] * x[1] + (x[0] ** 4 + x[1] ** 4) / 4,), [0, 0], (-INF, INF), -0.5),
    "inflection": (lambda x, _: (x[0] ** 3 + x[1] ** 2,), [0, 1], (-1, 1), -1),
    "flat maximum": (lambda x, _: (-(x[0] ** 4),), [0], (-2, 2), -16),
    "volume": (lambda x, _: (-x[0] * x[1] * x[2], (-INF, sum(x), 6)), [0, 0, 0], (0, INF), -8),
    "negative quadrant": (lambda x, _: (-x[0] * x[1], (-4, sum(x), INF)), [0, 0], (-INF, 0), -4),
    "quadrant by rows": (
        lambda x, _: (-x[0] * x[1], (0, x[0], INF), (0, x[1], INF), (-INF, sum(x), 4)),
        [0, 0],
        (-INF, INF),
        -4,
    ),
    "concave on a box": (lambda x, _: (-squares(x),), [0] * 6, (-1, 1), -6),
    "top of a circle": (lambda x, _: (x[1], (1, squares(x), 1)), [0, 1], (-INF, INF), -1),
    "far end of an ellipse": (
        lambda x, _: (squares(x), (1, x[0] ** 2 / 9 + x[1] ** 2, 1)),
        [4, 0],
        (-INF, INF),
        1,
    ),
    "outside a disc": (
        lambda x, _: ((x[0] - 0.5) ** 2 + x[1] ** 2, (1, squares(x), INF)),
        [-2, 0],
        (-INF, INF),
        0.25,
    ),
    "middle eigenvector": (
        lambda x, _: (x[0] ** 2 + 2 * x[1] ** 2 + 3 * x[2] ** 2, (1, squares(x), 1)),
        [0, 1, 1],
        (-INF, INF),
        1,
    ),
    "symmetric split": (lambda x, _: (x[0] * x[1], (2, sum(x), 2)), [1, 1], (0, INF), 0),
    "one of many": (
        lambda x, _: (sum((i + 1) * (v - 1) ** 2 for i, v in enumerate(x[1:])) + (x[0] ** 2 - 1) ** 2,),
        [0] * 40,
        (-INF, INF),
        0,
    ),
    "small objective": (lambda x, _: (1e-3 * (x[0] ** 2 - 1) ** 2 + x[1] ** 2,), [0, 1], (-INF, INF), 0),
    "offset": (lambda x, _: (1e4 + (x[0] ** 2 - 1) ** 2 + x[1] ** 2,), [0, 1], (-INF, INF), 1e4),
    "wide variables": (lambda x, _: (-x[0] * x[1] / 1e8, (-INF, sum(x), 2e4)), [0, 0], (0, INF), -1),
    "narrow well": (lambda x, _: (((1e3 * x[0]) ** 2 - 1) ** 2 + x[1] ** 2,), [0, 1], (-INF, INF), 0),
    "complementarity as an equation": (
        lambda x, _: (squares([x[0] - 2, x[1] - 2]), (0, x[0] * x[1], 0)),
        [0, 0],
        (0, INF),
        4,
    ),
    "complementarity, approached": (
        lambda x, _: (squares([x[0] - 2, x[1] - 2]), (0, x[0] * x[1], 0)),
        [3, 3],
        (0, INF),
        4,
    ),
    "two complementarities": (
        lambda x, _: (squares([v - 1 for v in x]), (-INF, x[0] * x[1] + x[2] * x[3], 0)),
        [1] * 4,
        (0, INF),
        2,
    ),
}


@pytest.mark.parametrize("name", STATIONARY_STARTS)
def test_a_stationary_point_that_is_no_minimum_is_left(solve, name):
    model, x0, bounds, least = STATIONARY_STARTS[name]
    ending = solve(model, x0, *bounds)
    assert (ending.status, ending.f) == (SOLVED, approx(least, abs=1e-5))


@pytest.mark.parametrize("kkt", ["direct"])
@pytest.mark.parametrize("name", STATIONARY_STARTS)
def test_it_is_left_under_the_exact_hessian_too(solve, name):
    model, x0, bounds, least = STATIONARY_STARTS[name]
    ending = solve(model, x0, *bounds, hessian="exact")
    assert (ending.status, ending.f) == (SOLVED, approx(least, abs=1e-5))


MINIMA = {
    "flat": (lambda x, _: (x[0] ** 4 + x[1] ** 2,), [0, 0], (-INF, INF)),
    "valley": (lambda x, _: ((x[0] - x[1]) ** 2,), [1, 1], (-INF, INF)),
    "weak bounds": (lambda x, _: (x[0] * x[1],), [0, 0], (0, INF)),
    "cubic at its bound": (lambda x, _: (x[0] ** 3,), [0], (0, INF)),
    "concave across the row": (lambda x, _: (-x[0] * x[1], (2, sum(x), 2)), [1, 1], (-INF, INF)),
    "bottom of a circle": (lambda x, _: (x[1], (1, squares(x), 1)), [0, -1], (-INF, INF)),
}


@pytest.mark.parametrize("name", MINIMA)
def test_a_start_at_a_minimum_stays_there(solve, name):
    model, x0, bounds = MINIMA[name]
    ending = solve(model, x0, *bounds)
    assert (ending.status, ending.x) == (SOLVED, approx(x0, abs=1e-12))
    assert ending.iterations <= 1


def test_a_warm_restart_takes_no_iteration(kkt):
    x = ca.SX.sym("x", 3)
    solver = make(dict(x=x, f=-x[0] * x[1] * x[2], g=ca.sum1(x)), kkt=kkt)
    first = solver(lbx=0, ubg=6)
    solver(x0=first["x"], lam_x0=first["lam_x"], lam_g0=first["lam_g"], lbx=0, ubg=6)
    assert solver.stats()["success"] and solver.stats()["iter_count"] == 0


def test_a_saddle_is_no_success_when_no_iteration_is_left(solve):
    assert solve(lambda x, h: (h.cos(x[0]),), [0], max_iter=0).status == "Maximum_Iterations_Exceeded"


def test_a_parameter_turns_a_minimum_into_a_saddle(kkt):
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    solver = make(dict(x=x, p=p, f=x**4 + p * x**2), kkt=kkt)
    assert float(solver(x0=solver(p=2)["x"], p=-2)["f"]) == approx(-1)


def spoils_reverse(inner, v):
    """0 for a negative v. A reverse sweep multiplies a zero seed into the NaN of `inner`."""
    value = inner(v)
    return ca.if_else(v > 0, value, 0) + ca.if_else(v > 2, value**2, 0)


@pytest.mark.parametrize("inner", [ca.log, lambda v: v**1.5, lambda v: ca.acos(1 - v)])
@pytest.mark.parametrize("place", ["objective", "equality", "inequality"])
@pytest.mark.parametrize("start", [-1, 0.5])
def test_nan_in_a_reverse_sweep_proves_nothing(kkt, inner, place, start):
    x = ca.SX.sym("x", 2)
    term = 1e-3 * spoils_reverse(inner, x[0])
    f = (x[0] + 5) ** 2 + x[1] ** 2 + (term if place == "objective" else 0)
    solver = make(dict(x=x, f=f, g=x[1] + (0 if place == "objective" else term)), kkt=kkt)
    answer = flat(solver(x0=[start, 0], lbg=2, ubg=INF if place == "inequality" else 2))
    assert solver.stats()["return_status"] != INFEASIBLE
    assert np.isfinite(answer["x"]).all()
    assert not solver.stats()["success"] or answer["x"] == approx([-5, 2])


@pytest.mark.parametrize(
    "row",
    [
        lambda x: ca.remainder(x, 4),
        lambda x: x - 4 * ca.floor(x / 4),
        lambda x: x - 8 * (x > 5),
        lambda x: x - 4 - 4 * ca.sign(x - 5),
    ],
)
def test_opti_takes_no_stepped_row_for_a_bound(registered, kkt, row):
    opti = ca.Opti()
    x = opti.variable()
    opti.minimize((x - 10) ** 2)
    opti.subject_to(row(x) <= 1)
    opti.set_initial(x, 8.5)
    opti.solver("lrambo", {}, {"print_level": 0, "kkt": kkt})
    assert opti.solve().value(x) == approx(9)


@pytest.mark.parametrize("tiny", [1e-9, 1e-15])
def test_nothing_passes_just_for_being_tiny(solve, tiny):
    for model, unit in (
        (lambda x, h: (tiny * ((x[0] - 1) ** 2 + h.cosh(x[1] - 1)),), 1),
        (lambda x, _: (squares(x), (0, tiny * (sum(x) - 2), 0)), 1),
        (lambda x, _: (squares([v / tiny - 1 for v in x]),), tiny),
        (lambda x, _: (squares([v * tiny - 1 for v in x]),), 1 / tiny),
    ):
        ending = solve(model, [0, 0])
        assert (ending.status, ending.x / unit) == (SOLVED, approx([1, 1], abs=1e-4))


def test_rounding_excuses_no_violation_at_a_point_that_has_run_away(solve):
    """At the bound, no two numbers differ by 1."""
    ending = solve(lambda x, _: (-x[0], (1, x[0] - x[1], 1)), [1, 0], -INF, 1e18)
    assert ending.status != SOLVED or ending.x[0] - ending.x[1] == approx(1)
