"""Options, logs, results and pickles, as scripts written for Ipopt use them."""

import copy
import io
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pytest import approx

FOR_ONE_CALL = [
    {"options": {"max_iter": 77}},
    {"options": {"max_iter": "77", "tol": None}},
    {"options": {"OF_max_iter": 77.0}},
    {"options": {"maxit": 77}},
    {"options": "max_iter=77 tol=1e-6"},
    {"options_string": "max_iter=77"},
    {"solver_options": {"max_iter": 77}},
]
# Written by the first release; every later one must read it or refuse it by its version.
STORED_SOLVER = (
    b"ccopyreg\n_reconstructor\n(cpyomo_plugin._legacy_solver\nLegacySolver\ncbuiltins\nobject\nNtR"
    b"(dVformat_version\nI1\nsVname\nVlrambo\nsVoptions\n(dVmax_iter\nI77\nssVconfig\n(dsb."
)


@pytest.mark.parametrize("keywords", FOR_ONE_CALL)
def test_option_for_one_call(solver, hs71, engine_calls, keywords):
    solver.options["max_iter"] = 99
    solver.solve(hs71, **keywords)
    solver.solve(hs71)
    assert [options.max_iter for _, options, _ in engine_calls] == [77, 99]


def test_options_for_the_solver(hs71, engine_calls):
    solver = pyo.SolverFactory("lrambo", solver_io="nl", options={"max_iter": 77})
    solver.options["tol"] = 1e-5
    solver.options.limited_memory_max_history = 5
    solver.set_options("max_cpu_time=50 hessian=lbfgs")
    solver.options.update({"nlp_scaling_method": "none"})
    with solver:
        solver.solve(hs71, keepfiles=True, symbolic_solver_labels=True, file_determinism=20)
    options = engine_calls[0][1]
    assert (options.max_iter, options.tol, options.memory) == (77, 1e-5, 5)
    assert (options.max_cpu_time, options.hessian, options.scaling) == (50, "lbfgs", "none")


def test_contrib_options(hs71, engine_calls):
    solver = ContribFactory("lrambo", solver_options={"max_iter": 77})
    solver.config.solver_options["tol"] = 1e-5
    solver.solve(hs71, solver_options={"max_iter": 88}, time_limit=30)
    solver.solve(hs71)
    seen = [(options.max_iter, options.tol, options.max_wall_time) for _, options, _ in engine_calls]
    assert seen == [(88, 1e-5, 30), (77, 1e-5, math.inf)]


def test_the_tighter_time_limit_holds_and_zero_is_none(solver, hs71, engine_calls):
    solver.solve(hs71, timelimit=0)
    for limit in (20, 40):
        solver.solve(hs71, timelimit=limit, options={"max_wall_time": 30})
    assert [options.max_wall_time for _, options, _ in engine_calls] == [math.inf, 20, 30]


def test_ipopt_options_without_meaning_are_named(either, hs71):
    options = {"linear_solver": "ma27", "mu_init": 0.1, "halt_on_ampl_error": "yes", "tol": 1e-6, "sb": "yes"}
    with LoggingIntercept() as log:
        either.solve(hs71, solver_options=options)
    assert log.getvalue().endswith(": linear_solver, mu_init, halt_on_ampl_error.\n")
    assert pyo.value(hs71.cost) == approx(hs71.optimum)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_itr": 5}, "Did you mean 'max_iter'"),
        ({"hesian": "lbfgs"}, "Did you mean 'hessian'"),
        ({"linear_sovler": "ma27"}, "Did you mean 'linear_solver'"),
        ({"zzz": 1}, "unknown option 'zzz'"),
        ({"tol": -1}, "'tol' must be"),
        ({"obj_scaling_factor": 0}, "'obj_scaling_factor' must be"),
    ],
)
def test_bad_option_raises(either, hs71, options, message):
    with pytest.raises(ValueError, match=message):
        either.solve(hs71, solver_options=options)
    assert hs71.x[1].value == 5


@pytest.mark.parametrize("keywords", [{"max_iter": 5}, {"timelimit": -1}, {"timelimit": "soon"}])
def test_bad_keyword_raises(solver, hs71, keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        solver.solve(hs71, **keywords)


def test_log_goes_where_it_is_asked_to(solver, hs71, capfd, tmp_path):
    solver.solve(hs71.clone(), logfile=tmp_path / "quiet.log", options={"output_file": tmp_path / "copy.log"})
    assert capfd.readouterr().out == ""
    assert (tmp_path / "quiet.log").read_text() == (tmp_path / "copy.log").read_text() != ""
    results = solver.solve(hs71, tee=True, logfile=str(tmp_path / "loud.log"))
    printed = capfd.readouterr().out
    assert printed == (tmp_path / "loud.log").read_text()
    assert len(printed.splitlines()) > results.solver.iterations
    solver.solve(hs71, tee=True, options={"print_level": 0})
    assert capfd.readouterr().out == ""


def test_contrib_log(contrib, hs71, capfd):
    stream = io.StringIO()
    assert contrib.solve(hs71, tee=stream).solver_log == stream.getvalue() != ""
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("use_names", [False, True])
def test_loading_later(solver, hs71, use_names):
    results = solver.solve(
        hs71, load_solutions=False, suffixes=["dual", "ipopt_z.*"], symbolic_solver_labels=use_names
    )
    assert hs71.x[1].value == 5
    assert ("x[0]" in results.solution(0).variable) == use_names
    hs71.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    hs71.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    hs71.solutions.load_from(results)
    assert pyo.value(hs71.cost) == approx(hs71.optimum)
    assert (hs71.dual[hs71.sphere], hs71.ipopt_zL_out[hs71.x[0]]) == approx((-0.1614686, 1.0878712), rel=1e-4)


def test_legacy_results_can_be_stored(solver, hs71, tmp_path):
    results = solver.solve(hs71)
    hs71.solutions.store_to(results)
    results.write(filename=str(tmp_path / "results.json"), format="json")
    stored = json.loads((tmp_path / "results.json").read_text())
    report = stored["Solver"][0]
    assert report["Iterations"] > 0
    assert max(report["Constraint violation"], report["Optimality error"]) <= 1e-5
    assert report["Wallclock time"] == approx(report["Time"] + report["Translation time"])
    assert stored["Problem"][0]["Upper bound"] == approx(hs71.optimum)
    assert stored["Solution"][1]["Variable"]["x[1]"]["Value"] == hs71.x[1].value


def test_contrib_results(contrib, hs71):
    results = contrib.solve(hs71)
    info, times = results.extra_info, results.timing_info
    assert results.incumbent_objective == approx(hs71.optimum)
    assert info.iteration_count > 0
    assert max(info.constraint_violation, info.optimality_error) <= 1e-5
    assert times.wall_time == approx(times.translation_time + times.solve_time)


def test_solver_describes_itself(solver, contrib):
    assert solver.available(exception_flag=False) and contrib.available()
    assert solver.version()[:3] == contrib.version() > (0, 0, 0)
    assert solver.has_capability("quadratic_constraint") and not solver.has_capability("integer")


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda solver: pickle.loads(pickle.dumps(solver))])
def test_copied_solver_keeps_its_settings(either, hs71, engine_calls, capsys, duplicate):
    getattr(either, "options", either.config.solver_options)["max_iter"] = 77
    either.config.tee = True
    either.solve(hs71.clone())
    capsys.readouterr()
    duplicate(either).solve(hs71)
    assert engine_calls[-1][1].max_iter == 77
    assert "Solve_Succeeded" in capsys.readouterr().out


def test_stored_solver_loads():
    assert pickle.loads(STORED_SOLVER).options.max_iter == 77


def test_unknown_state_format_is_refused(either):
    stored = pickle.dumps(either, protocol=0)
    assert either.__getstate__()["format_version"] == 1
    with pytest.raises(ValueError, match=r"format version 2.*only version 1"):
        pickle.loads(stored.replace(b"\nI1\n", b"\nI2\n", 1))


def test_threads_can_share_a_solver(solver, hs71):
    models = [hs71.clone() for _ in range(4)]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(solver.solve, models))
    assert [pyo.value(model.cost) for model in models] == approx([hs71.optimum] * 4)
