"""Solves that end without a solution."""

import io
import math

import pyomo.environ as pyo
import pytest
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pytest import approx

LENIENT = {"raise_exception_on_nonoptimal_result": False}


@pytest.fixture
def valley():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1.2), pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=100 * (m.y - m.x**2) ** 2 + (1 - m.x) ** 2)
    return m


def test_iteration_limit_keeps_the_point(solver, valley):
    start = pyo.value(valley.cost)
    results = solver.solve(valley, options={"max_iter": 3}, load_solutions=False)
    report = results.solver
    assert (report.status, report.termination_condition, report.iterations) == ("warning", "maxIterations", 3)
    valley.solutions.load_from(results)
    assert results.problem.upper_bound == approx(pyo.value(valley.cost))
    assert pyo.value(valley.cost) < start


@pytest.mark.parametrize("keywords", [{"timelimit": 1e-9}, {"options": {"max_cpu_time": 1e-9}}])
def test_time_limit_keeps_the_point(solver, valley, keywords):
    valley.x.stale = True
    assert solver.solve(valley, **keywords).solver.termination_condition == "maxTimeLimit"
    assert not valley.x.stale


def test_contrib_raises_with_the_point_attached(contrib, valley):
    with pytest.raises(NoOptimalSolutionError) as caught:
        contrib.solve(valley, solver_options={"max_iter": 3})
    results = caught.value.results
    assert valley.x.value == -1.2
    assert results.termination_condition is TerminationCondition.iterationLimit
    assert results.solution_status is SolutionStatus.feasible
    results.solution_loader.load_vars()
    assert pyo.value(valley.cost) == approx(results.incumbent_objective)


def test_stall_keeps_the_point(solver, contrib):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=2)
    # The slope is never near zero: the value falls towards 1 and jumps there.
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x > 1, m.x, 100 - m.x))
    assert contrib.solve(m.clone(), **LENIENT).termination_condition is TerminationCondition.minStepLength
    assert solver.solve(m).solver.termination_condition == "minStepLength"
    assert 1 < m.x.value < 1.01


def test_infeasibility_names_the_violated_rows(solver, valley):
    valley.disc = pyo.Constraint(expr=valley.x**2 + valley.y**2 <= 1)
    valley.far_away = pyo.Constraint(expr=valley.x + valley.y >= 4)
    valley.harmless = pyo.Constraint(expr=valley.x <= 100)
    report = solver.solve(valley).solver
    assert (report.status, report.termination_condition) == ("warning", "infeasible")
    assert "far_away" in report.message and "harmless" not in report.message
    worst = max(-valley.disc.slack(), -valley.far_away.slack())
    assert report.constraint_violation == approx(worst)


def test_nan_names_the_constraint(solver, contrib, valley):
    valley.entropy = pyo.Constraint(["a"], rule=lambda m, _: pyo.log(m.x) >= -3)
    assert "entropy[a]" in contrib.solve(valley, **LENIENT).extra_info.message
    with LoggingIntercept() as log:
        results = solver.solve(valley)
    assert results.solver.termination_condition == "error"
    assert "entropy[a]" in log.getvalue()
    assert valley.x.value == -1.2


def test_results_with_a_nan_objective_can_be_printed(solver, valley):
    valley.cost.set_value(pyo.sqrt(valley.x))
    stream = io.StringIO()
    solver.solve(valley, load_solutions=False).write(ostream=stream)
    assert "Termination condition: error" in stream.getvalue()


def test_diverged_point_is_not_loaded_unasked(solver, valley):
    valley.cost.set_value(-(valley.x**2))
    results = solver.solve(valley)
    assert results.solver.termination_condition == "unbounded"
    assert valley.x.value == -1.2
    valley.solutions.load_from(results)
    assert abs(valley.x.value) > 1e6


def cross_variable_bounds(m):
    m.y.bounds = (2, 1)
    return "'y' has the crossed bounds"


def cross_row_bounds(m):
    m.low = pyo.Param(initialize=2, mutable=True)
    m.band = pyo.Constraint(expr=(m.low, m.y, 1))
    return "'band' has the crossed bounds"


def fix_outside_bounds(m):
    m.y.fix()
    m.y.setub(0)
    return "'y' is fixed at 1"


def violate_constant_row(m):
    m.y.fix()
    m.cap = pyo.Constraint(expr=m.y <= 0)
    return "'cap' has no free variable"


@pytest.mark.parametrize(
    "spoil", [cross_variable_bounds, cross_row_bounds, fix_outside_bounds, violate_constant_row]
)
def test_contradiction_is_named(solver, contrib, valley, spoil):
    expected = spoil(valley)
    report = solver.solve(valley).solver
    assert report.termination_condition == "infeasible"
    assert expected in report.message
    results = contrib.solve(valley, load_solutions=False, **LENIENT)
    assert results.termination_condition is TerminationCondition.provenInfeasible
    assert valley.x.value == -1.2


def test_constant_nan_is_not_taken_for_feasible(solver, valley):
    valley.x.fix()
    valley.entropy = pyo.Constraint(expr=pyo.log(valley.x) <= 0)
    report = solver.solve(valley).solver
    assert report.termination_condition == "error"
    assert "'entropy'" in report.message


class InterruptingLog(io.StringIO):
    """Stands for a Ctrl-C that arrives once, in the middle of the iterations."""

    writes = 0

    def write(self, text):
        self.writes += 1
        if self.writes == 8:
            raise KeyboardInterrupt
        return super().write(text)


@pytest.mark.parametrize("load", [True, False])
def test_ctrl_c_reaches_the_caller_with_the_best_point(either, valley, load):
    start = pyo.value(valley.cost)
    with pytest.raises(KeyboardInterrupt) as caught:
        either.solve(valley, tee=InterruptingLog(), load_solutions=load)
    if not load:
        assert pyo.value(valley.cost) == start
        results = caught.value.results
        if hasattr(results, "solution_loader"):
            results.solution_loader.load_vars()
        else:
            valley.solutions.load_from(results)
    assert 1e-3 < pyo.value(valley.cost) < start
    either.solve(valley)
    assert math.hypot(valley.x.value - 1, valley.y.value - 1) < 1e-4
