"""Warm solves in C give the answers of those in Python, through every host."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from controllers import (
    QUIET,
    assert_same,
    closed_loop,
    pendulum,
    ran_in_c,
    random_arguments,
    random_problem,
    regulator,
    restart,
    solver_for,
)
from native import needs_compiler

import lrambo_casadi
import pyomo_plugin  # noqa: F401
from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._runtime import warm

pytestmark = needs_compiler
NLP, BOUNDS = regulator()


def warmed_up(**options):
    """A solver whose next warm solve runs in C, and the arguments of one that takes some iterations."""
    solver = solver_for(NLP, **options)
    start = restart(closed_loop(solver_for(NLP), BOUNDS, 1)[0])
    for _ in range(warm.SERIES + 1):
        solver(p=[2, 0], **BOUNDS, **start)
    return solver, BOUNDS | start | {"p": ca.DM([-1, 0.5])}


def test_a_closed_loop_is_that_of_python_and_repeats_to_the_bit():
    solver, plain = solver_for(NLP), solver_for(NLP, native_code="no")
    answers, again = closed_loop(solver, BOUNDS), closed_loop(solver_for(NLP), BOUNDS)
    for answer, repeated, expected in zip(answers, again, closed_loop(plain, BOUNDS), strict=True):
        assert list(answer) == list(expected)
        assert_same(answer, expected)
        assert_same(answer, repeated, 0)
    stats = solver.stats()
    assert ran_in_c(stats) and not ran_in_c(plain.stats())
    assert stats.keys() == plain.stats().keys()
    assert len(stats["iterations"]["obj"]) == stats["iter_count"] + 1
    assert stats["iterations"]["obj"][-1] == float(answers[-1]["f"])
    assert_same(solver.last_solution(), answers[-1], 0)


def test_random_problems(monkeypatch):
    """Python must accept each of C's solutions as it is."""
    monkeypatch.setattr(warm, "SERIES", 1)
    nlp = random_problem()
    solver, plain, in_c = solver_for(nlp), solver_for(nlp, native_code="no"), 0
    for seed in range(60):
        first, second = random_arguments(seed)
        start = restart(solver(**first))
        plain(**first)
        answer, expected = solver(**second, **start), plain(**second, **start)
        assert solver.stats()["success"]
        np.testing.assert_allclose(answer["x"], expected["x"], atol=1e-4)
        np.testing.assert_allclose(answer["f"], expected["f"], rtol=1e-6)
        in_c += ran_in_c(solver.stats())
        plain(**second, **restart(answer))
        assert plain.stats()["success"] and plain.stats()["iter_count"] == 0, seed
    assert in_c >= 55


def test_nothing_is_compiled_for_cold_starts_or_a_few_warm_ones(compilations):
    solver = solver_for(NLP)
    for _ in range(5):
        solver(p=[1, 0], **BOUNDS)
    closed_loop(solver, BOUNDS, warm.SERIES)
    assert not compilations
    closed_loop(solver, BOUNDS, 4)
    assert len(compilations) == 1


@pytest.mark.parametrize("options", [{"print_level": 1}, {"hessian": "lsr1"}, {"keep_memory": True}])
def test_what_only_python_does_stays_there(options, compilations):
    closed_loop(solver_for(NLP, **options), BOUNDS, 5)
    assert not compilations


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_nothing_changes(compiler, monkeypatch, capfd):
    monkeypatch.setenv("CC", compiler)
    expected = closed_loop(solver_for(NLP, native_code="no"), BOUNDS, 5)
    assert_same(closed_loop(solver_for(NLP), BOUNDS, 5)[-1], expected[-1], 0)
    assert capfd.readouterr() == ("", "")


def test_python_goes_on_where_c_gives_up(monkeypatch):
    monkeypatch.setattr(warm, "PATIENCE", 2)
    solver, arguments = warmed_up()
    assert_same(solver(**arguments), solver_for(NLP)(**arguments))
    stats = solver.stats()
    assert stats["phases"][0] == ("compiled_sqp", 2) and len(stats["phases"]) > 1
    assert stats["iter_count"] == sum(count for _, count in stats["phases"])


def test_bad_news_and_bad_input_are_pythons_to_report():
    solver, arguments = warmed_up()
    solver(**arguments | {"p": [0, 3]})
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    solver(**arguments | {"p": [np.nan, 0]})
    assert solver.stats()["return_status"] == "Invalid_Number_Detected"
    with pytest.raises(Exception, match=r"g\[0\]"):
        solver(**arguments | {"lbg": 1})
    with pytest.raises(RuntimeError, match="shape"):
        solver(**arguments | {"p": [1, 2, 3]})
    solver(**arguments)
    assert ran_in_c(solver.stats())


def test_the_limits_return_the_best_iterate(monkeypatch):
    solver, arguments = warmed_up(max_iter=1)
    hurried, _ = warmed_up(max_wall_time=1e-9)
    monkeypatch.setattr(Engine, "solve", None)
    answer, stats = solver(**arguments), solver.stats()
    assert (stats["return_status"], stats["iter_count"]) == ("Maximum_Iterations_Exceeded", 1)
    assert float(ca.norm_inf(answer["g"])) == min(stats["iterations"]["inf_pr"])
    assert hurried(**arguments)["x"].nonzeros() == arguments["x0"].nonzeros()
    assert hurried.stats()["return_status"] == "Maximum_WallTime_Exceeded"
    hurried(p=[1, 0], **BOUNDS)  # such a limit leaves Python no time for a cold start either
    assert hurried.stats()["return_status"] == "Maximum_WallTime_Exceeded"


def test_a_short_time_limit_compiles_beforehand(compilations):
    solver_for(NLP, max_wall_time=0.01)
    assert len(compilations) == 1


def test_the_options_of_nlpsol_still_act(capsys):
    _, arguments = warmed_up()
    options = QUIET | {"error_on_fail": True, "print_time": True, "lrambo.max_iter": 1}
    solver = lrambo_casadi.nlpsol("controller", "lrambo", NLP, options)
    for _ in range(warm.SERIES + 2):
        with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
            solver(**arguments)
    assert ran_in_c(solver.stats())
    assert capsys.readouterr().out.count("t_wall") == warm.SERIES + 2


def test_threads_and_a_pickled_map():
    solver, arguments = warmed_up()
    states = ca.DM(np.random.default_rng(0).uniform(-0.9, 0.9, (2, 8)))
    expected = [solver(**arguments | {"p": states[:, k]}) for k in range(8)]

    def solve(k):
        return solver(**arguments | {"p": states[:, k]}), solver.stats()

    with ThreadPoolExecutor(4) as pool:
        for (answer, stats), alone in zip(pool.map(solve, range(8)), expected, strict=True):
            assert_same(answer, alone, 0)
            assert stats["iterations"]["obj"][-1] == float(alone["f"])
    batch, joined = solver.map(8, "thread", 2), ca.hcat([each["x"] for each in expected])
    assert batch(**arguments | {"p": states})["x"].nonzeros() == joined.nonzeros()
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(batch))(**arguments | {"p": states})["x"], joined, atol=1e-5
    )
    np.testing.assert_allclose(solver(**arguments | {"p": states})["x"], joined, atol=1e-5)


def test_symbolic_calls_keep_their_derivatives():
    solver, arguments = warmed_up()
    p = ca.MX.sym("p", 2)
    gradient = ca.Function("gradient", [p], [ca.gradient(solver(**arguments | {"p": p})["f"], p)])
    np.testing.assert_allclose(gradient(arguments["p"]), -solver(**arguments)["lam_p"], atol=1e-5)


def opti_loop(native_code):
    opti, steps = ca.Opti(), 6
    states, forces, measured = opti.variable(2, steps + 1), opti.variable(1, steps), opti.parameter(2)
    opti.minimize(ca.sumsqr(states) + 0.1 * ca.sumsqr(forces))
    opti.subject_to(states[:, 1:] == pendulum().map(steps)(states[:, :-1], forces))
    opti.subject_to([states[:, 0] == measured, opti.bounded(-3, -2 * forces, 3), states[1, :] >= -1])
    opti.solver("lrambo", {}, {"print_level": 0, "native_code": native_code})
    step = opti.to_function("step", [measured, opti.x, opti.lam_g], [opti.x, opti.lam_g])
    start, found = [0, 0], []
    for angle in np.linspace(2, 1, 6):
        opti.set_value(measured, [angle, 0])
        solution, start = opti.solve(), step([angle, 0], *start)
        opti.set_initial(solution.value_variables())
        opti.set_initial(opti.lam_g, solution.value(opti.lam_g))
        found += [*solution.value(opti.x), *solution.value(opti.lam_g), *ca.vertcat(*start).nonzeros()]
    return found, solution.stats(), step.stats()


def test_opti_with_its_bounds_as_rows(registered):
    found, *stats = opti_loop("auto")
    assert all(map(ran_in_c, stats))
    np.testing.assert_allclose(found, opti_loop("no")[0], atol=1e-5)


def test_repeated_pyomo_solves(monkeypatch):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=1, bounds=(0, None)), pyo.Var(initialize=1)
    model.radius = pyo.Param(initialize=1.0, mutable=True)
    model.total = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= model.radius**2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    solver = pyo.SolverFactory("lrambo")
    for count, radius in enumerate(np.linspace(1, 2, 8)):
        if count > warm.SERIES + 1:
            monkeypatch.setattr(Engine, "solve", None)
        model.radius = radius
        pyo.assert_optimal_termination(solver.solve(model, options={"warm_start_init_point": "yes"}))
        assert model.x.value == pytest.approx(radius / 2**0.5)
        assert model.dual[model.disc] == pytest.approx(1 / (radius * 2**0.5))
