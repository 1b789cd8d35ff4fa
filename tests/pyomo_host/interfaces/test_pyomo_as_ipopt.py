"""Pyomo's interfaces to Ipopt, with lrambo under that name."""

import copy
import pickle
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common.log import LoggingIntercept
from pyomo.contrib import appsi
from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pytest import approx

import pyomo_plugin

MAKERS = {
    "ipopt": lambda: pyo.SolverFactory("ipopt"),
    "ipopt_v2": lambda: pyo.SolverFactory("ipopt_v2"),
    "appsi_ipopt": lambda: pyo.SolverFactory("appsi_ipopt"),
    "contrib factory": lambda: ContribFactory("ipopt"),
    "contrib class": lambda: Ipopt(),
    "appsi factory": lambda: appsi.base.SolverFactory("ipopt"),
    "appsi class": lambda: appsi.solvers.Ipopt(),
}
every_interface = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


@pytest.fixture
def as_ipopt(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pyomo_plugin.register_as_ipopt():
        yield


def switched():
    """The relaxation has its optimum at x = 1.8 and k = 2.24 / 9."""
    model = pyo.ConcreteModel()
    model.x, model.k = pyo.Var(bounds=(0, 4), initialize=1), pyo.Var(within=pyo.Binary)
    model.cost = pyo.Objective(expr=(model.x - 2) ** 2 + model.k)
    model.switch = pyo.Constraint(expr=model.x**2 <= 9 * model.k + 1)
    return model


@every_interface
def test_the_name_is_given_back(make):
    before = type(make())
    with pyomo_plugin.register_as_ipopt():
        with pyomo_plugin.register_as_ipopt():
            pass
        assert type(make()).__module__.startswith("pyomo_plugin")
    assert type(make()) is before


@every_interface
def test_integers_are_relaxed_with_a_warning(as_ipopt, make):
    model = switched()
    with LoggingIntercept() as log:
        make().solve(model)
    assert (model.x.value, model.k.value) == approx((1.8, 2.24 / 9), abs=1e-5)
    assert "relaxes the integer variables" in log.getvalue() and ": k." in log.getvalue()
    assert model.k.is_binary()


@pytest.mark.parametrize("name", ["lrambo", "lrambo_v2"])
def test_our_own_name_still_refuses_integers(as_ipopt, name):
    with pytest.raises(ValueError, match="'k'"):
        pyo.SolverFactory(name).solve(switched())


@every_interface
def test_questions_of_wrappers(as_ipopt, make):
    solver = make()
    assert solver.available() and solver.version()[:2] == (3, 14)
    assert solver.has_linear_solver("ma57") and not solver.has_linear_solver("ma58")
    assert Path(solver.executable()).is_file()


def test_name_and_ending_are_recognised(as_ipopt, hs71):
    solver = pickle.loads(pickle.dumps(pyo.SolverFactory("ipopt", executable="/nowhere/ipopt")))
    assert solver.name in {"ipopt", "gurobi"} and f"{solver.name}" == "lrambo"
    stopped = solver.solve(hs71, options={"max_iter": 1}).solver
    solved = solver.solve(hs71).solver
    assert (stopped.id, solved.id) == (400, 0) and "Optimal Solution Found" in solved.message


def test_contrib_results_have_ipopts_entries(as_ipopt, hs71):
    info = Ipopt().solve(hs71).extra_info
    assert info.incumbent_objective == approx(hs71.optimum) and info.dual_infeasibility < 1e-5
    assert info.return_code == 0 and "Optimal Solution Found" in info.solver_message


def test_appsi_sees_changes_and_returns_multipliers(as_ipopt, hs71):
    solver = appsi.solvers.Ipopt()
    solver.set_instance(hs71)
    solver.update_config.check_for_new_or_removed_constraints = False
    solver.config.load_solution = False
    results = solver.solve(hs71)
    assert hs71.x[1].value == 5 and results.best_feasible_objective == approx(hs71.optimum)
    assert results.solution_loader.get_duals()[hs71.sphere] == approx(-0.1614686, rel=1e-4)
    assert solver.get_reduced_costs([hs71.x[0]])[hs71.x[0]] == approx(1.0878712, rel=1e-4)
    hs71.cut = pyo.Constraint(expr=hs71.x[0] >= 1.25)
    solver.add_constraints([hs71.cut])
    solver.solve(hs71).solution_loader.load_vars()
    assert hs71.x[0].value == approx(1.25)


def test_appsi_failure_raises_unless_nothing_is_to_be_loaded(as_ipopt, hs71):
    solver = pyo.SolverFactory("appsi_ipopt")
    results = solver.solve(hs71, options={"max_iter": 1}, load_solutions=False)
    assert results.solver.termination_condition == "maxIterations"
    hs71.solutions.load_from(solver.solve(hs71, load_solutions=False))
    assert pyo.value(hs71.cost) == approx(hs71.optimum)
    hs71.x[0].value = 3
    with pytest.raises(RuntimeError, match="feasible solution was not found"):
        solver.solve(hs71, options={"max_iter": 1})


@pytest.mark.parametrize("name", ["lrambo_v2", "ipopt_v2"])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda solver: pickle.loads(pickle.dumps(solver))])
def test_wrapped_solver_can_be_pickled(as_ipopt, hs71, engine_calls, name, duplicate):
    solver = pyo.SolverFactory(name, options={"max_iter": 77}, writer_config={"scale_model": False})
    solver.solve(hs71.clone())
    second = duplicate(solver)
    second.options.update({"tol": 1e-6})
    second.solve(hs71)
    assert (engine_calls[-1][1].max_iter, engine_calls[-1][1].tol) == (77, 1e-6)
    assert type(second) is type(solver) and not second.config.writer_config.scale_model


# The limits are those that Ipopt 3.14.19 obeys through the same calls.
@pytest.mark.parametrize(
    ("name", "options", "limit"),
    [
        ("ipopt", {"max_iter": 55}, 22),
        ("ipopt", {"max_iter": 55, "option_file_name": "other.opt"}, 33),
        ("ipopt", {"max_iter": 55, "option_file_name": ""}, 55),
        ("ipopt", {"OF_max_iter": 44, "max_iter": 55}, 44),
        ("ipopt_v2", {"max_iter": 55}, 22),
        ("ipopt_v2", {"max_iter": 55, "s_max": 10}, 55),
        ("lrambo", {"MAX_ITER": 55}, 55),
        ("lrambo", {"max_iter": 55, "option_file_name": "other.opt"}, 33),
    ],
)
def test_precedence_of_option_files(as_ipopt, hs71, engine_calls, name, options, limit):
    Path("ipopt.opt").write_text("max_iter 22\n")
    Path("other.opt").write_text("max_iter 33\n")
    pyo.SolverFactory(name).solve(hs71, options=options)
    assert engine_calls[0][1].max_iter == limit


def test_parmest_reads_the_output_file(as_ipopt, hs71):
    results, solved, iterations, _, regularisation = ipopt_solve_with_stats(hs71, pyo.SolverFactory("ipopt"))
    assert solved and iterations == results.solver.iterations > 0 and regularisation == "-"


def test_an_ignored_option_is_named_once(as_ipopt, hs71):
    with LoggingIntercept() as log:
        for _ in range(3):
            pyo.SolverFactory("ipopt").solve(hs71, options={"mu_init": 0.1, "bound_relax_factor": 0.0})
    assert log.getvalue() == "lrambo ignores these options, which have no meaning here: mu_init.\n"
