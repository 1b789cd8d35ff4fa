import shutil
import subprocess

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory

import pyomo_plugin  # noqa: F401  (registers, even where the start-up hook is switched off)


@pytest.fixture(scope="session")
def compile_library(tmp_path_factory):
    compiler = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
    if compiler is None:
        pytest.skip("There is no C compiler to build a library of external functions with.")

    def build(source):
        path = tmp_path_factory.mktemp("library") / "functions.so"
        subprocess.run([compiler, "-shared", "-fPIC", source, "-o", path, "-lm"], check=True)
        return str(path)

    return build


@pytest.fixture
def solver():
    return pyo.SolverFactory("lrambo")


@pytest.fixture
def contrib():
    return ContribFactory("lrambo")


@pytest.fixture(params=["legacy", "contrib"])
def either(request, solver, contrib):
    return solver if request.param == "legacy" else contrib


@pytest.fixture
def hs71():
    """Problem 71 of Hock and Schittkowski, with its published optimal value as `optimum`."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    model.optimum = 17.0140173
    return model


@pytest.fixture(params=["whole", "templates"])
def either_way(request, monkeypatch):
    """Translates a model however small both as one graph and by templates."""
    from pyomo_plugin._translate.templates.budget import Budget, Unsuitable

    def spend(self, **costs):
        if request.param == "whole":
            raise Unsuitable

    monkeypatch.setattr(Budget, "spend", spend)
    return request.param


class Calls(list):
    units = ()  # the user's scaling factors in each call


@pytest.fixture
def engine_calls(monkeypatch):
    """The (function, options, request) of each solve, which runs as usual."""
    from pyomo_plugin._interfaces import solve as _solve

    calls = Calls()

    run_engine = _solve.run_engine

    def recording(translation, options, units, *others):
        calls.append((translation.nlp, options, translation.request))
        calls.units = [*calls.units, units]
        return run_engine(translation, options, units, *others)

    monkeypatch.setattr(_solve, "run_engine", recording)
    return calls
