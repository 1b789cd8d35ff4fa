"""The rules of a stabilised subproblem, on min |x|^2 / 2 with sin(x) >= 1 / 2, at x = 0."""

import numpy as np
import pytest
from kkt_systems import bounds_of, set_up
from numpy.testing import assert_allclose

from lrambo_casadi._globalization.merit import AugmentedLagrangian
from lrambo_casadi._hessian.base import Compact
from lrambo_casadi._iterate import Iterate
from lrambo_casadi._qp.solver import QPSolver
from lrambo_casadi._qp.stabilisation import Stabilisation


def solved(weight, lower=(0.5, 0.5), least_x=-np.inf):
    """The iterate and the direction, under B = I and with this delta."""
    kkt, model = set_up("stored", np.eye(2))
    bounds = bounds_of(np.r_[-np.inf, least_x, lower], np.full(4, np.inf), 2)
    iterate = Iterate.at(model.evaluate(np.zeros(2)), bounds)
    kkt.move_to(iterate.point, Compact.identity(1.0, 2, 0))
    solver = QPSolver(kkt, bounds, 1e-7, lambda: None)
    first_row = np.array([0.0, 0.0, -1.0, 0.0])
    return iterate, solver.solve(iterate, first_row, 1e4, stabilisation=np.full(2, weight)).direction


def test_a_row_is_missed_by_delta_times_its_multiplier():
    direction = solved(0.25)[1]
    assert_allclose(direction.y[2:], -0.4)
    assert_allclose(direction.change, 0.5 - 0.25 * 0.4)


def test_a_small_violation_takes_no_pass():
    assert solved(0.25, (0.5, 0.05))[1].working_set.tolist() == [0, 0, -1, 0]
    assert solved(0.25, (0.5, -1), least_x=1e-4)[1].working_set.tolist() == [0, 0, -1, 0]


@pytest.mark.parametrize(("weight", "factor"), [(0.25, 1), (100.0, 0.5)])
def test_delta_falls_while_the_violation_does_not(weight, factor):
    (iterate, direction), stabilisation = solved(weight), Stabilisation()
    before = stabilisation.weights(iterate)
    stabilisation.note(iterate, direction)
    assert before.all()
    assert_allclose(stabilisation.weights(iterate), factor * before)


def test_the_first_penalties_follow_from_delta():
    values = []
    for weight in (1e-3, 1e-4):
        iterate, direction = solved(weight)
        values.append(
            AugmentedLagrangian(iterate.bounds).aim(iterate, direction, 0.0, direction.change[2:])[0]
        )
    assert values[1] > 2 * values[0]


@pytest.mark.parametrize(("n", "m", "stabilised"), [(70, 70, True), (5, 70, False), (70, 5, False)])
def test_the_semi_normal_step_is_stabilised_where_many_rows_can_be_active(n, m, stabilised):
    kkt, model = set_up("seminormal", np.ones((m, n)))
    kkt.move_to(model.evaluate(np.zeros(n)), Compact.identity(1.0, n, 0))
    assert (kkt.row_squares() is not None) == stabilised
