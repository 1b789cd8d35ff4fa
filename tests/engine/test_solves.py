import time
import tracemalloc

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from solving import (
    METHODS,
    flat,
    hs14,
    kkt_errors,
    make,
    rosenbrock_chain,
    single_shooting,
    solve,
    solved,
    state_constrained_control,
)

from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._engine.records import Request
from lrambo_casadi._limits import Clock, LimitReached
from lrambo_casadi._options.declaration import parse_options
from lrambo_casadi._status import Status

each_method = pytest.mark.parametrize("kkt", METHODS)


@each_method
def test_hs14_with_both_multipliers(kkt):
    nlp, arguments = hs14()
    answer = solved(nlp, kkt, **arguments)
    assert_allclose(answer["x"], [(7**0.5 - 1) / 2, (7**0.5 + 1) / 4], atol=1e-7)
    assert_allclose(answer["f"], 9 - 23 * 7**0.5 / 8, atol=1e-7)
    assert_allclose(answer["lam_g"], [1.594491, 1.846591], atol=2e-6)


@each_method
@pytest.mark.parametrize(
    "problem", [state_constrained_control(40), single_shooting(400, 100), single_shooting(400, 100, 0.3)]
)
def test_same_solution_and_multipliers_as_ipopt(kkt, problem):
    nlp, arguments = problem
    quiet = dict(print_level=0, sb="yes", tol=1e-10, hessian_approximation="limited-memory")
    wanted = flat(ca.nlpsol("ipopt", "ipopt", nlp, dict(print_time=False, ipopt=quiet))(**arguments))
    answer = solved(nlp, kkt, **arguments)
    for name in ("x", "f", "lam_g", "lam_x"):
        assert_allclose(answer[name], wanted[name], atol=2e-4)


def test_long_constrained_arc_on_the_sparse_path():
    nlp, arguments = state_constrained_control(500)
    answer, stats = solve(nlp, **arguments)
    assert stats["success"] and stats["kkt"] == "direct" and stats["iter_count"] < 25
    assert np.count_nonzero(answer["lam_x"]) > 50


def test_seminormal_asks_for_no_jacobian(monkeypatch):
    nlp, arguments = single_shooting(1200, 300, 0.2)
    for name in ("jacobian", "hessian", "jacobian_sparsity"):
        monkeypatch.setattr(ca, name, lambda *_: pytest.fail("asked for a matrix of derivatives"))
    _, stats = solve(nlp, "seminormal", **arguments)
    assert stats["success"] and stats["n_call_nlp_jac_g"] == stats["n_call_nlp_hess_l"] == 0
    assert stats["n_factor_rebuilds"] == 0
    assert 0 < stats["n_forward_sweeps"] + stats["n_reverse_sweeps"] < 2 * 300


def test_seminormal_stores_nothing_of_the_size_of_the_jacobian():
    n, m = 20000, 400
    x = ca.MX.sym("x", n)
    nlp = dict(x=x, f=ca.sumsqr(x), g=ca.sum1(ca.sin(ca.reshape(x, n // m, m))).T + ca.sum1(x) / m)
    solver = make(nlp)
    tracemalloc.start()
    solver(lbg=np.cos(np.arange(m)), ubg=np.cos(np.arange(m)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solver.stats()["success"] and solver.stats()["kkt"] == "seminormal"
    assert peak < 8 * n * m / 2


@each_method
def test_the_same_input_gives_the_same_iterates(kkt):
    nlp, arguments = rosenbrock_chain(10)
    reused, runs = make(nlp, kkt=kkt), []
    for solver in (reused, reused, make(nlp, kkt=kkt)):
        runs.append((flat(solver(**arguments))["x"], solver.stats()["iterations"]))
    for x, iterations in runs[1:]:
        assert_array_equal(x, runs[0][0])
        assert iterations == runs[0][1]


@each_method
@pytest.mark.parametrize("given", [("x",), ("x", "lam_x", "lam_g")])
def test_a_start_at_the_solution_is_not_moved(kkt, given):
    nlp, arguments = state_constrained_control(20)
    first = solved(nlp, kkt, {"tol": 1e-9}, **arguments)
    answer, stats = solve(nlp, kkt, **arguments | {f"{name}0": first[name] for name in given})
    assert stats["success"] and stats["iter_count"] == 0
    assert_array_equal(answer["x"], first["x"])


@each_method
@pytest.mark.parametrize("limit", [0, 3, 12])
def test_the_iteration_limit_returns_the_best_point(kkt, limit):
    nlp, arguments = rosenbrock_chain(10)
    answer, stats = solve(nlp, kkt, {"max_iter": limit}, **arguments)
    assert (stats["return_status"], stats["iter_count"]) == ("Maximum_Iterations_Exceeded", limit)
    seen = stats["iterations"]
    best = min((max(violation, 1e-6), f) for violation, f in zip(seen["inf_pr"], seen["obj"], strict=True))
    assert answer["f"][0] == best[1]


@each_method
@pytest.mark.parametrize(("option", "word"), [("max_wall_time", "WallTime"), ("max_cpu_time", "CpuTime")])
def test_time_limits_stop_the_first_inner_loop(kkt, option, word):
    nlp, arguments = state_constrained_control(20)
    answer, stats = solve(nlp, kkt, {option: 1e-9}, **arguments)
    assert (stats["return_status"], stats["iter_count"]) == (f"Maximum_{word}_Exceeded", 0)
    assert np.isfinite(answer["f"]).all() and np.isfinite(answer["g"]).all()


def test_a_time_limit_before_the_first_iterate_still_returns_the_start():
    x = ca.SX.sym("x", 2)
    answer, stats = solve(
        dict(x=x, f=2 * x[0] - x[1] + 3, g=x[1] - x[0]), options={"max_wall_time": 1e-9}, lbx=0, ubg=0
    )
    assert stats["return_status"] == "Maximum_WallTime_Exceeded"
    assert answer["f"][0] == pytest.approx(3, abs=0.1)


def test_the_clock_raises_once_the_time_is_up():
    clock = Clock(0.5, np.inf)
    clock.check()
    clock._wall = time.perf_counter() - 1
    with pytest.raises(LimitReached):
        clock.check()


@each_method
def test_an_interrupt_anywhere_keeps_the_best_point_and_the_solver(kkt, monkeypatch):
    nlp, _ = rosenbrock_chain(4)
    function = ca.Function("nlp", [nlp["x"], ca.SX(0, 1)], [nlp["f"], nlp["g"]])
    far, none = np.full(4, np.inf), np.zeros(4)
    request = Request(np.full(4, -1.2), none[:0], -far, far, -far[:1], np.array([2.0]), none, none[:1])
    engine = Engine(function, parse_options(dict(kkt=kkt, print_level=0)))
    wanted = engine.solve(request)
    for countdown in (1, 2, 7, 20):
        checks = iter(range(countdown))

        def wall(clock, checks=checks, original=Clock.wall):
            if next(checks, None) is None:
                monkeypatch.undo()
                raise KeyboardInterrupt
            return original(clock)

        monkeypatch.setattr(Clock, "wall", wall)
        stopped = engine.solve(request)
        assert stopped.status is Status.USER_STOP and isinstance(stopped.interruption, KeyboardInterrupt)
        assert stopped.point.f == pytest.approx(float(function(stopped.point.x, [])[0]))
        assert_array_equal(engine.solve(request).point.x, wanted.point.x)


def test_a_factor_too_large_for_memory_is_refused_with_its_size_and_the_remedy():
    x = ca.MX.sym("x", 200_000)
    nlp = dict(x=x, f=ca.sumsqr(x), g=x)
    with pytest.raises(ValueError, match=r"200000 working rows would need [\d,.]+ GiB.*kkt=direct"):
        solve(nlp, "seminormal", lbg=1, ubg=1)


def test_the_log_has_one_line_per_iterate_and_a_summary(capsys):
    nlp, arguments = hs14()
    _, stats = solve(nlp, options={"print_level": 5}, **arguments)
    lines = capsys.readouterr().out.splitlines()
    numbered = [line.split() for line in lines if line[:4].strip().isdigit()]
    assert [int(line[0]) for line in numbered] == list(range(stats["iter_count"] + 1))
    assert_allclose([float(line[1]) for line in numbered], stats["iterations"]["obj"], rtol=1e-8)
    assert any("Solve_Succeeded" in line for line in lines)


def test_auto_hands_over_to_direct_when_sweeps_cost_more_and_starts_afresh_each_call(capsys):
    rng, x = np.random.default_rng(0), ca.MX.sym("x", 500)
    nlp = dict(x=x, f=ca.dot(rng.normal(size=500), x), g=ca.DM(rng.normal(size=(200, 500))) @ x)
    arguments, solver, runs = dict(lbx=-1, ubx=1, ubg=1), make(nlp, print_level=5), []
    for _ in range(2):
        assert max(kkt_errors(nlp, flat(solver(**arguments)), **arguments)) < 1e-6
        log, stats = capsys.readouterr().out, solver.stats()
        assert "kkt=seminormal" in log and "going on with kkt=direct" in log and stats["kkt"] == "direct"
        last, first = (part.splitlines() for part in log.split("going on with kkt=direct"))
        last, first = (
            [line.split()[1] for line in part if line[:4].strip().isdigit()] for part in (last, first)
        )
        assert len(last) > 1 and float(first[0]) == pytest.approx(float(last[-1]))
        runs.append(stats["iterations"])
    assert runs[0] == runs[1]


def test_a_jacobian_too_large_for_memory_is_refused_at_construction():
    x = ca.MX.sym("x", 100_000)
    with pytest.raises(ValueError, match=r"500,000,000 entries .* [\d.]+ GiB.*kkt=seminormal"):
        make(dict(x=x, g=x[:5000] * ca.sumsqr(x)), kkt="direct")


@pytest.mark.parametrize(
    ("problem", "method"),
    [(single_shooting(2000, 200), "seminormal"), (single_shooting(2000, 10), "direct"), (hs14(), "direct")],
)
def test_auto_avoids_only_costly_jacobians(problem, method):
    _, stats = solve(problem[0], **problem[1])
    assert stats["success"] and stats["kkt"] == method
