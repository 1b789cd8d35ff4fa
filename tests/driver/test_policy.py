"""The transitions between phases, with points that are only numbers."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from lrambo_casadi._driver.history import History
from lrambo_casadi._driver.policy import Ending, Policy, Setting
from lrambo_casadi._iterate import Bounds, Iterate
from lrambo_casadi._model import Scales
from lrambo_casadi._options.declaration import Options
from lrambo_casadi._phases.barrier.phase import Barrier
from lrambo_casadi._phases.base import Event, State
from lrambo_casadi._phases.sqp import SQP
from lrambo_casadi._status import Status


class Solve:
    """n variables and m equalities. It plays the driver, and answers the policy's questions about points."""

    def __init__(self, n=3, m=1, bounded=True, max_iter=3000, **setting):
        scales, limit = Scales.none(n, m), 9.0 if bounded else np.inf
        upper = np.r_[np.full(n, limit), np.zeros(m)]
        self.bounds = Bounds(-upper, upper, scales, scales, np.full(m, 1e-7))
        self.stationary, self.convex, self.claim = True, False, None
        self.state = self.at(violation=1.0)
        self.history = History(self.state.iterate, 0, None, Options(max_iter=max_iter))
        self.history.record(self.state.iterate)
        self.policy = Policy(Setting(**setting), self, self.history)
        self.phase = self.policy.first(self.state)

    def at(self, violation=0.0, f=0.0):
        n, m = self.bounds.n, self.bounds.m
        point = SimpleNamespace(x=np.ones(n), f=f, c=np.full(m, violation))
        iterate = Iterate(point, np.zeros(m), np.ones(n), self.bounds)
        return State(iterate, np.zeros(n + m))

    def nearly_solved(self, iterate):
        return iterate.kkt_error == 0

    def infeasible(self, iterate):
        return iterate.primal > 0

    def locally_infeasible(self, iterate):
        return self.stationary

    def infeasible_everywhere(self, iterate):
        return self.convex

    def last_resort(self, iterate):
        return self.claim and (self.claim, SimpleNamespace(iterate=iterate))

    def end(self, event, steps=0, **point):
        """End the phase, after so many steps to this point. Returns the next phase's name, or the status."""
        if steps:
            self.state = self.at(**point)
            for _ in range(steps):
                self.history.record(self.state.iterate)
        if event in (Event.CONVERGED, Event.ACCEPTABLE, Event.DIVERGING):
            self.state = self.state._replace(residuals=SimpleNamespace(iterate=self.state.iterate))
        following = self.policy.after(self.phase, self.state, event)
        if isinstance(following, Ending):
            self.ending = following
            return following.status
        self.phase, self.state = following
        return self.phase.name

    def names(self, *events):
        return [self.end(event) for event in events]


DONE, CERTIFIED, STALLED, STUCK = Event.DONE, Event.CERTIFIED, Event.STALLED, Event.STALLED_INFEASIBLE


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        ({}, "sqp"),
        ({"n": 100}, "barrier"),
        ({"n": 100, "m": 0}, "sqp"),
        ({"n": 100, "bounded": False}, "sqp"),
        ({"n": 100, "warm": True}, "sqp"),
        ({"n": 100, "factoring": False}, "sqp"),
        ({"n": 100, "barrier_start": "no"}, "sqp"),
        ({"barrier_start": "yes", "warm": True}, "barrier"),
        ({"n": 100, "m": 100}, "newton"),
        ({"has_objective": False}, "newton"),
        ({"m": 3, "extended": False}, "sqp"),
    ],
)
def test_the_first_phase(problem, name):
    assert Solve(**problem).phase.name == name


@pytest.mark.parametrize(
    ("setting", "checks"),
    [
        ({}, ["certificate", "dependence", "negative_curvature"]),
        ({"warm": True}, ["certificate"]),
        ({"extended": False}, []),
    ],
)
def test_a_success_waits_for_its_checks(setting, checks):
    solve = Solve(**setting)
    seen = [solve.end(Event.CONVERGED, 1), *solve.names(*[CERTIFIED] * len(checks))]
    assert seen == [*checks, Status.SOLVED]


def test_a_square_system_is_solved_only_once_newton_has_looked():
    solve = Solve(m=3, barrier_start="yes")
    assert [solve.end(Event.CONVERGED, 1), solve.end(STALLED)] == ["newton", Status.SOLVED]
    assert Solve(m=3).end(Event.CONVERGED, 1) is Status.SOLVED


@pytest.mark.parametrize("event", [Event.WORKING_SET_UNSETTLED, Event.BLOCKED])
def test_the_barrier_takes_over_once_and_also_from_a_warm_start(event):
    solve = Solve(n=100, warm=True)
    assert solve.phase.blocks_only_above < 1 and solve.phase.ends_if_blocked
    assert solve.names(event, DONE) == ["barrier", "sqp"]
    assert (
        solve.phase.must_move
        and solve.phase.blocks_only_above == math.inf
        and not solve.phase.ends_if_blocked
    )


def test_each_restoration_must_beat_the_one_before():
    solve = Solve()
    assert solve.end(STUCK) == "restoration" and solve.phase.goal == pytest.approx(1e-2)
    assert [solve.end(DONE, 1, violation=1e-3), solve.end(DONE)] == ["restart", "sqp"]
    assert solve.end(STUCK, 1, violation=0.5) == "restoration" and solve.phase.goal == pytest.approx(1e-5)


def test_newton_gets_another_try_once_the_equalities_are_much_closer():
    solve = Solve(m=3)
    assert solve.end(STALLED) == "sqp" and solve.phase.goal == pytest.approx(0.1)
    assert solve.end(DONE, 1, violation=0.05) == "newton"


def test_infeasibility_is_reported_after_every_other_method():
    solve = Solve()
    assert solve.names(STUCK, STUCK, DONE) == ["restoration", "rescale", "barrier"]
    assert solve.end(STUCK) == "return" and solve.phase.earlier is solve.history.first
    assert solve.end(DONE) == "barrier"
    again = ["return", "perturbation", "restart", "sqp", "restoration"]
    for _ in range(2):
        assert solve.names(STUCK, DONE, DONE, DONE, STUCK) == again
    assert solve.end(STUCK) is Status.INFEASIBLE


def test_convex_rows_need_no_second_try():
    solve = Solve()
    solve.convex = True
    assert solve.names(STUCK, STUCK) == ["restoration", Status.INFEASIBLE]


@pytest.mark.parametrize(
    ("problem", "second"),
    [
        ({}, "barrier"),
        ({"m": 3}, "continuation"),
        ({"factoring": False}, "restoration"),
        ({"n": 100}, "sqp"),
    ],
)
def test_a_divergence_gets_a_second_opinion_from_the_start(problem, second):
    solve = Solve(**problem)
    first = solve.phase
    assert [solve.end(Event.DIVERGING, 1), solve.end(DONE)] == ["return", second] and solve.phase != first


def test_a_monotone_barrier_follows_when_the_barrier_and_sqp_have_failed():
    solve = Solve(n=100)
    for following in ("sqp", "barrier"):
        assert [solve.end(Event.DIVERGING, 1), solve.end(DONE)] == ["return", following]
    assert solve.phase == Barrier(adaptive=False)


def test_the_thesis_gets_none():
    assert Solve(extended=False, factoring=False).end(Event.DIVERGING, 1) is Status.DIVERGING


@pytest.mark.parametrize("max_iter", [100, 3000])
def test_a_second_opinion_that_runs_out_leaves_the_first(max_iter):
    solve = Solve(max_iter=max_iter)
    assert [solve.end(Event.DIVERGING, 1), solve.end(DONE)] == ["return", "barrier"]
    while not solve.history.is_full:
        solve.history.record(solve.state.iterate)
    assert solve.history.number <= 501 and solve.end(Event.OUT_OF_ITERATIONS) is Status.DIVERGING


def test_slow_steps_go_on_after_a_second_opinion_that_fails():
    solve = Solve()
    assert solve.phase.ends_if_slow and solve.end(Event.SLOW, 1, f=-1.0) == "return"
    interrupted = solve.state.iterate
    assert solve.end(DONE) == "barrier"
    assert solve.end(Event.DIVERGING, 1) == "return" and solve.phase.earlier is interrupted
    assert solve.end(DONE) == "sqp" and not solve.phase.ends_if_slow


def test_a_stall_tries_new_models_and_scales_and_then_a_second_opinion():
    solve = Solve()
    assert solve.end(STALLED, 1) == "restart"
    assert solve.names(DONE, STALLED) == ["sqp", "restart"]
    assert solve.names(DONE, STALLED, DONE, DONE) == ["sqp", "rescale", "restart", "sqp"]
    assert solve.names(STALLED, DONE, STALLED, DONE, STALLED, DONE)[-2:] == ["return", "barrier"]


@pytest.mark.parametrize(
    ("claim", "following"), [(Status.SOLVED, "certificate"), (Status.ACCEPTABLE, "restart")]
)
def test_a_stall_at_the_rounding_of_the_gradient_ends_at_once(claim, following):
    solve = Solve()
    solve.claim = claim
    assert solve.end(STALLED, 1) == following


def left_by(check):
    solve, order = Solve(), ["certificate", "dependence", "negative_curvature"]
    solve.end(Event.CONVERGED, 1)
    solution = solve.state.iterate
    solve.names(*[CERTIFIED] * order.index(check))
    assert solve.end(DONE, 1, violation=0.1) == "sqp"
    return solve, solution


@pytest.mark.parametrize("check", ["dependence", "negative_curvature"])
@pytest.mark.parametrize("event", [Event.CONVERGED, Event.DIVERGING])
def test_a_solution_stands_unless_a_lower_point_is_found(check, event):
    solve, solution = left_by(check)
    assert solve.end(event, 1, f=1.0) is Status.SOLVED and solve.ending.residuals.iterate is solution
    assert left_by(check)[0].end(Event.CONVERGED, 1, f=-1.0) == "certificate"


def test_a_limit_loses_no_solution_but_excuses_no_refuted_one():
    limit = Status.WALL_TIME_LIMIT
    assert left_by("dependence")[0].policy.at_limit(limit).status is Status.SOLVED
    assert left_by("certificate")[0].policy.at_limit(limit).status is limit
    assert left_by("negative_curvature")[0].policy.at_limit(limit).status is limit


def test_a_look_beside_a_solution_is_short():
    solve, _ = left_by("dependence")
    assert (
        solve.end(Event.OUT_OF_ITERATIONS, 50, violation=0.1) is Status.SOLVED and solve.history.number < 60
    )


def test_refutations_that_change_nothing_come_to_an_end():
    solve, seen = Solve(), []
    for _ in range(7):
        seen.append(solve.end(Event.CONVERGED, 1, f=1.0))
        solve.end(DONE, 1, f=1.0)
    assert seen == ["certificate"] * 6 + ["dependence"]


def test_stale_scales_are_renewed_and_the_phase_goes_on():
    solve = Solve(n=100)
    assert solve.names(Event.SCALES_OUTGROWN, DONE) == ["rescale", "barrier"]
    assert solve.phase == Barrier(rescales=False)
    solve = Solve()
    for _ in range(3):
        assert solve.phase.ends_if_flattened
        assert solve.names(Event.SCALES_FLATTENED, DONE) == ["rescale", "sqp"]
    assert isinstance(solve.phase, SQP) and not solve.phase.ends_if_flattened


def test_costly_sweeps_are_no_stall():
    assert Solve(factoring=False).end(Event.SWEEPS_TOO_COSTLY) is None


@pytest.mark.parametrize(("violation", "status"), [(0.9, Status.INFEASIBLE), (1e-3, Status.WALL_TIME_LIMIT)])
def test_a_claim_of_infeasibility_falls_with_the_violation(violation, status):
    solve = Solve()
    assert solve.names(STUCK, STUCK, DONE, STUCK, DONE)[-2:] == ["return", "barrier"]
    solve.history.record(solve.at(violation).iterate)
    assert solve.policy.at_limit(Status.WALL_TIME_LIMIT).status is status
