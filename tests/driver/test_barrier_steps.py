"""The barrier's steps: what they may leave undone, and what follows from a poor one."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from solving import solve

from lrambo_casadi._phases.barrier import restoration, watchdog
from lrambo_casadi._phases.barrier.crossover import Crossover
from lrambo_casadi._phases.barrier.iteration import Iteration
from lrambo_casadi._phases.barrier.problem import FeasibilityProblem

BARRIER = dict(barrier_start="yes", hessian="exact")


def swing_up(steps=30):
    """A pendulum in the least time, from a guess that is far from its dynamics."""
    w, time = ca.SX.sym("w", steps + 1, 3), ca.SX.sym("time")
    rates = ca.horzcat(w[:, 1], w[:, 2] - 9.81 * ca.sin(w[:, 0]))
    defects = ca.diff(w[:, :2]) - time / steps * (rates[1:, :] + rates[:-1, :]) / 2
    ends = ca.vertcat(w[0, 0], w[0, 1], w[-1, 0] - np.pi, w[-1, 1])
    nlp = dict(x=ca.veccat(w, time), f=time, g=ca.veccat(defects, ends))
    limit = np.repeat([10, 15, 5], steps + 1)
    guess = np.r_[np.linspace(0, np.pi, steps + 1), np.zeros(2 * steps + 2), 3]
    return nlp, dict(x0=guess, lbx=np.r_[-limit, 0.1], ubx=np.r_[limit, 20], lbg=0, ubg=0)


@pytest.mark.parametrize("hessian", ["exact", "lsr1"])
@pytest.mark.parametrize(
    ("slope", "lbg", "ubg", "expected"),
    [
        (1, 1, 1, 1 / 2),  # 1 - 2 y = 0
        (1, -np.inf, 2, 3 / 5),  # the least of (1 - 2 y)^2 + (1 - y)^2, where the bound's multiplier is 1
        (-3, -np.inf, 2, 0),  # an upper bound cannot pull
        (1e4, 1, 1, 0),  # too large to be trusted
    ],
)
def test_the_first_multipliers_are_a_least_squares_estimate(monkeypatch, hessian, slope, lbg, ubg, expected):
    begin, first = Iteration.__init__, []

    def noted(self, problem, here, y, z, mu):
        first.append(y)
        begin(self, problem, here, y, z, mu)

    monkeypatch.setattr(Iteration, "__init__", noted)
    x, options = ca.SX.sym("x"), BARRIER | dict(scaling="none", hessian=hessian)
    solve(dict(x=x, f=slope * x, g=x**2), options=options, x0=-1, lbg=lbg, ubg=ubg)
    assert first[0] == approx([expected], abs=1e-6)


def test_restoration_goes_on_after_a_failed_search_of_its_own(monkeypatch):
    """Its first step leaves a residual in the curved row, and its second is made to fail."""
    step, residuals = Iteration.step, []

    def failing(self):
        if isinstance(self.problem, FeasibilityProblem):
            residuals.append(self.here.violation)
            if len(residuals) == 2:
                return None
        return step(self)

    monkeypatch.setattr(Iteration, "step", failing)
    monkeypatch.setattr(restoration, "RESTORED", 1e-2)
    x = ca.SX.sym("x", 3)
    nlp = dict(x=x, f=x[0], g=ca.vertcat(x[0] ** 2 - x[1] - 1, x[0] - x[2] - 2))
    answer, stats = solve(nlp, options=BARRIER, x0=[-2, 3, 1], lbx=[-np.inf, 0, 0], lbg=0, ubg=0)
    assert residuals[1] > 1e-3 and residuals[2] == 0
    assert [name for name, _ in stats["phases"]] == ["barrier"] and answer["x"] == approx([2, 3, 0], abs=1e-6)


def test_only_newtons_direction_is_ever_shortened(monkeypatch):
    towards, take, corrected, trials = Iteration._towards, Iteration._take, [], {True: [], False: []}

    def noted_direction(self, aim, *arguments):
        newton = towards(self, aim, *arguments)
        corrected.extend([newton] * np.ndim(aim))
        return newton

    def noted_move(self, trial, move, tested):
        trials[any(move.newton is newton for newton in corrected)].append(move.trials)
        return take(self, trial, move, tested)

    monkeypatch.setattr(Iteration, "_towards", noted_direction)
    monkeypatch.setattr(Iteration, "_take", noted_move)
    nlp, arguments = swing_up()
    assert solve(nlp, options=BARRIER, **arguments)[1]["success"]
    assert max(trials[True]) == 1 < max(trials[False])


def test_a_step_that_blows_up_the_violation_is_taken_back(monkeypatch):
    """With no patience, the next iterate is at most twice as infeasible as the one before that step."""
    monkeypatch.setattr(watchdog, "PATIENCE", 0)
    x = ca.SX.sym("x", 2)
    nlp = dict(x=x, f=-100 * x[0], g=x[1] - x[0] ** 2)
    answer, stats = solve(nlp, options=BARRIER | dict(scaling="none"), ubx=[50, 400], lbg=0, ubg=0)
    violations = stats["iterations"]["inf_pr"]
    assert violations[1] > 10 and violations[2] <= 2 and answer["x"] == approx([20, 400])


def test_a_shortened_step_shifts_even_a_convex_hessian():
    x = ca.SX.sym("x", 20)
    nlp, options = dict(x=x, f=ca.sum1(ca.sqrt(1 + x**2))), BARRIER | dict(scaling="none")
    stats = solve(nlp, options=options, x0=np.linspace(30, 90, 20), lbx=-1e6)[1]
    assert stats["success"] and max(stats["iterations"]["regularization_size"]) > 1e-6


def test_steps_meet_the_rows_of_a_fine_mesh_more_closely_than_the_iterate_does():
    n = 8000
    u, force = ca.MX.sym("u", n), ca.MX.sym("force", n - 2)
    f = (ca.sumsqr(u - np.sin(np.linspace(0, 9, n))) + 1e-6 * ca.sumsqr(force)) / n
    g = u[2:] - 2 * u[1:-1] + u[:-2] - (force + ca.sin(u[1:-1])) / n**2
    limit = np.r_[np.full(n, 0.8), np.full(n - 2, 30)]
    nlp, options = dict(x=ca.vertcat(u, force), f=f, g=g), BARRIER | dict(max_iter=40)
    assert solve(nlp, options=options, lbx=-limit, ubx=limit, lbg=0, ubg=0)[1]["success"]


def test_the_path_ends_only_once_the_error_has_stopped_falling_fast():
    iteration = SimpleNamespace(
        problem=SimpleNamespace(tools=SimpleNamespace(options=SimpleNamespace(tol=1e-16))),
        predictor=SimpleNamespace(t=np.array([-0.5])),  # which leaves the working set unclear
        slacks=SimpleNamespace(t=np.ones(1)),
        hessian=SimpleNamespace(exact=True),
        least_mu=1e-11,
    )
    crossover, is_over = Crossover(iteration), []
    for iteration.error in (1e-8, 9e-9, 5e-11, 1e-12, 9e-13):
        assert crossover.attempt() is None
        is_over.append(crossover.is_over)
    assert is_over == [False, False, False, False, True]


def test_a_violation_that_swings_up_and_down_is_no_progress_of_the_restoration():
    """Nesterov's valley winds 2^8 times on its way to the root. Continuation need not follow it."""
    x = ca.SX.sym("x", 10)
    nlp = dict(x=x, g=ca.vertcat((x[0] - 1) / 2, 400 * (x[1:] - 2 * x[:-1] ** 2 + 1)))
    answer, stats = solve(nlp, options=dict(max_iter=400), x0=np.r_[-1, np.ones(9)], lbg=0, ubg=0)
    assert stats["success"] and answer["x"] == approx(np.ones(10))
