"""The barrier's steps: what they may leave undone, and what follows from a poor one."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
from pytest import approx
from solving import solve

from lrambo_casadi._phases.barrier import watchdog
from lrambo_casadi._phases.barrier.crossover import Crossover
from lrambo_casadi._phases.barrier.iteration import Iteration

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
