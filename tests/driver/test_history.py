"""Which of two feasible iterates is the best point."""

from types import SimpleNamespace

import numpy as np
import pytest

from lrambo_casadi._driver.history import History
from lrambo_casadi._iterate import Bounds, Iterate
from lrambo_casadi._model import Scales
from lrambo_casadi._options.declaration import Options

SCALES, UPPER = Scales.none(2, 1), np.array([np.inf, np.inf, 0.0])
BOUNDS = Bounds(-UPPER, UPPER, SCALES, SCALES, np.full(1, 1e-7))


def at(f, violation, multiplier, error):
    point = SimpleNamespace(x=np.ones(2), f=f, c=np.array([violation]))
    return Iterate(point, np.array([multiplier]), np.full(2, error), BOUNDS)


def best_of(*iterates):
    history = History(iterates[0], 0, None, Options())
    for iterate in iterates:
        history.record(iterate)
    return history.best


@pytest.mark.parametrize("order", [1, -1])
def test_a_gain_by_violating_loses_to_a_kkt_point(order):
    solution, violating = at(1.0, 0.0, 10.0, 1e-9), at(1 - 5e-6, 5e-7, 10.0, 1e-6)
    assert best_of(*[solution, violating][::order]) is solution


@pytest.mark.parametrize("order", [1, -1])
def test_huge_multipliers_far_from_a_kkt_point_excuse_no_higher_objective(order):
    """Dependent rows with noise give such multipliers."""
    high, low = at(12.0, 1e-9, 1e10, 1.0), at(0.5, 1e-9, 1e10, 20.0)
    assert best_of(*[high, low][::order]) is low
