"""Pyomo's own tests of the contrib solvers, run from the installed package."""

import inspect
import warnings

import pytest

with warnings.catch_warnings():
    # The suite uses marks that only Pyomo's repository declares.
    warnings.simplefilter("ignore", pytest.PytestUnknownMarkWarning)
    from pyomo.contrib.solver.tests.solvers import test_solvers as suite

NOT_APPLICABLE = {
    "test_domain_with_integers": "free integer variables are refused",
    "test_with_gdp": "the transformed disjunction has binary variables, which are refused",
    "test_sos": "SOS constraints are refused",
    "test_external_function": "external functions are refused",
    "test_node_limit": "it sets an option of a branch-and-bound solver",
}


def suite_tests():
    """The suite has one method for each test and solver, which wraps the function that takes the solver."""
    found = {}
    for case in (suite.TestDualSignConvention, suite.TestSolvers, suite.TestLegacySolverInterface):
        for name, method in vars(case).items():
            if name.startswith("test_") and inspect.isfunction(method):
                function = inspect.getclosurevars(method).nonlocals["func"]
                found[f"{case.__name__}.{function.__name__}"] = (case, function)
    return found


TESTS = suite_tests()


def test_the_suite_is_found():
    assert len(TESTS) >= 50


@pytest.mark.parametrize("name", TESTS)
def test_pyomo_suite(name, contrib, monkeypatch):
    case, function = TESTS[name]
    if function.__name__ in NOT_APPLICABLE:
        pytest.skip(NOT_APPLICABLE[function.__name__])
    # Hold lrambo to what the suite asks of Ipopt, the local solver that it knows, multipliers included.
    solver_class = type(contrib)
    monkeypatch.setattr(suite, "Ipopt", solver_class)
    monkeypatch.setattr(suite, "dual_solvers", [("lrambo", solver_class)], raising=False)
    presolve = [False] if "use_presolve" in inspect.signature(function).parameters else []
    function(case(), "lrambo", solver_class, *presolve)
