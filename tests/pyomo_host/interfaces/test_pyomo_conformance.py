"""Pyomo's own tests of the contrib solvers, run from the installed package."""

import inspect
import warnings
from contextlib import nullcontext
from pathlib import Path

import pytest

with warnings.catch_warnings():
    # The suite uses marks that only Pyomo's repository declares.
    warnings.simplefilter("ignore", pytest.PytestUnknownMarkWarning)
    from pyomo.contrib.solver.tests.solvers import test_solvers as suite

# These are for solvers of integer programs, so what they ask for must be refused with its name.
REFUSED = {
    "test_domain_with_integers": "'x' is a free integer",
    "test_with_gdp": "binary_indicator_var' is a free integer",
    "test_sos": "'c' is an SOS constraint",
    "test_node_limit": "unknown option 'mip_max_nodes'",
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
def test_pyomo_suite(name, contrib, monkeypatch, request):
    case, function = TESTS[name]
    if function.__name__ == "test_external_function":
        library = request.getfixturevalue("compile_library")(Path(__file__).with_name("gamma.c"))
        monkeypatch.setattr(suite, "find_GSL", lambda: library)
    # Hold lrambo to what the suite asks of Ipopt, the local solver that it knows, multipliers included.
    solver_class = type(contrib)
    monkeypatch.setattr(suite, "Ipopt", solver_class)
    monkeypatch.setattr(suite, "dual_solvers", [("lrambo", solver_class)], raising=False)
    presolve = [False] if "use_presolve" in inspect.signature(function).parameters else []
    refusal = REFUSED.get(function.__name__)
    with pytest.raises(ValueError, match=refusal) if refusal else nullcontext():
        function(case(), "lrambo", solver_class, *presolve)
