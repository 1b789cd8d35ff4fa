"""A barrier step that blows up the violation is on trial."""

import math
from types import SimpleNamespace

import pytest

from lrambo_casadi._phases.barrier import watchdog


class Iteration:
    def __init__(self):
        self.growth, self.mu, self.slacks = math.inf, 1.0, SimpleNamespace(z=None)
        self.problem = SimpleNamespace(bounds=None, tools=SimpleNamespace(reset_models=lambda iterate: None))
        self.step_to(3.0)

    def step_to(self, violation):
        self.move_to(SimpleNamespace(violation=violation, point=None), None, None)

    def move_to(self, here, y, z):
        self.here, self.y = here, y

    def set_mu(self, mu):
        self.mu = mu


@pytest.fixture
def after(monkeypatch):
    monkeypatch.setattr(watchdog.Iterate, "at", lambda point, bounds: None)

    def steps(violations):
        iteration = Iteration()
        guard = watchdog.Watchdog(iteration)
        for violation in violations:
            iteration.step_to(violation)
            iteration.mu /= 2
            guard.goes_back()
        return iteration

    return steps


def test_a_violation_that_comes_back_in_time_keeps_its_steps(after):
    iteration = after([500] * watchdog.PATIENCE + [5] + [500] * watchdog.PATIENCE)
    assert iteration.here.violation == 500 and iteration.growth == math.inf


def test_one_that_stays_leads_back_to_the_point_before_and_limits_later_steps(after):
    iteration = after([4] + [500] * (watchdog.PATIENCE + 1))
    assert (iteration.here.violation, iteration.mu, iteration.growth) == (4, 0.5, watchdog.GROWTH)
