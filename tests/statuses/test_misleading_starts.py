"""Starts and constants that suggest the wrong scale, or the wrong ending."""

import math

import pytest
from pytest import approx
from solving import INF

SOLVED = "Solve_Succeeded"


def test_a_nearly_linear_objective_does_not_throw_the_start_away(solve):
    def model(x, h):
        return -3 * x[0] - 2 * x[1] + sum(h.sqrt((v + 10) ** 2 + 1e-8) for v in x), (
            -INF,
            x[0] ** 2 + x[1] ** 2,
            4,
        )

    ending = solve(model, [0, 0], 0)
    assert (ending.status, ending.x) == (SOLVED, approx([4 / 5**0.5, 2 / 5**0.5], abs=1e-5))


@pytest.mark.parametrize("start", [50, 370])
def test_a_row_that_flattens_on_the_way(solve, start):
    ending = solve(lambda x, h: (-x[0], (-INF, h.exp(x[0]), math.e)), [start], max_iter=2 * start)
    assert (ending.status, ending.x[0]) == (SOLVED, approx(1))


def test_an_objective_that_flattens_on_the_way(solve):
    ending = solve(lambda x, h: (h.cosh(x[0] - 1),), [380])
    assert (ending.status, ending.x[0]) == (SOLVED, approx(1, abs=1e-5))


def test_a_large_constant_hides_no_saddle(solve):
    assert solve(lambda x, _: (1e7 + (x[0] ** 2 - 1) ** 2 + x[1] ** 2,), [0, 1]).f == approx(1e7, abs=1e-5)


def test_a_free_ray_does_not_hide_that_rows_contradict(solve):
    ending = solve(lambda x, _: (-x[2], (2, x[0] + x[1], INF), (-INF, x[0] + x[1], 1)), [0, 0, 0], 0)
    assert ending.status == "Infeasible_Problem_Detected"


@pytest.mark.parametrize("start", [0, 0.5])
def test_corners_are_left_from_a_symmetric_start(solve, start):
    def model(x, _):
        return sum((v - 1) ** 2 for v in x), (-INF, x[0] * x[2], 0), (-INF, x[1] * x[3], 0)

    assert solve(model, [start] * 4, 0).f == approx(2, abs=1e-5)
