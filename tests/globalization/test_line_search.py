import math

import numpy as np
import pytest

from lrambo_casadi._globalization.shaz import Line, shaz


def search(value, slope, **settings):
    calls = []

    def phi(alpha):
        calls.append(alpha)
        return value(alpha), slope(alpha)

    return shaz(Line(phi, value(0), slope(0), **settings)), len(calls)


@pytest.mark.parametrize(
    ("value", "slope", "step", "evaluations"),
    [
        (lambda a: (a - 1) ** 2, lambda a: 2 * (a - 1), 1, 1),
        (lambda a: (a - 0.1) ** 2, lambda a: 2 * (a - 0.1), 0.1, 2),
        (lambda a: (a - 1000) ** 2, lambda a: 2 * (a - 1000), 1000, 6),
        (lambda a: (a - 3) ** 4, lambda a: 4 * (a - 3) ** 3, 3, 3),
        (lambda a: math.cos(0.1 * a + 0.01), lambda a: -0.1 * math.sin(0.1 * a + 0.01), 37, 4),
        (lambda a: -a, lambda a: -1, 1e6, 11),
    ],
)
def test_worked_values(value, slope, step, evaluations):
    assert search(value, slope) == (pytest.approx(step, rel=0.02), evaluations)


@pytest.mark.parametrize("wall", [0.05, 3])
def test_a_wall_of_nan(wall):
    alpha, evaluations = search(lambda a: -a if a < wall else math.nan, lambda a: -1)
    assert 0 < alpha < wall and evaluations < 6


def test_a_kink():
    alpha, _ = search(lambda a: abs(a - 0.3), lambda a: math.copysign(1, a - 0.3))
    assert abs(alpha - 0.3) < 0.15


def test_a_wrong_slope_fails():
    assert search(lambda a: a, lambda a: -1)[0] is None


def test_slopes_decide_where_the_values_are_noise():
    alpha, _ = search(lambda a: 1 + 1e-13 * (a > 0), lambda a: 1e-14 * (a - 0.25), noise=1e-11)
    assert alpha == pytest.approx(0.25)


@pytest.mark.parametrize("seed", range(40))
def test_wavy_functions_always_decrease(seed):
    size, rate, shift = np.random.default_rng(seed).uniform(0.1, 6, (3, 4))
    sign = -np.sign(size @ (rate * np.cos(shift)))

    def value(a):
        return sign * size @ np.sin(rate * a + shift)

    alpha, evaluations = search(value, lambda a: sign * size @ (rate * np.cos(rate * a + shift)))
    assert value(alpha) < value(0) and evaluations <= 12
