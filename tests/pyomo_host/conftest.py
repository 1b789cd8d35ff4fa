import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory

import pyomo_plugin  # noqa: F401  (registers, even where the start-up hook is switched off)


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


class Calls(list):
    units = ()  # the user's scaling factors in each call


@pytest.fixture
def engine_calls(monkeypatch):
    """The (function, options, request) of each solve, which runs as usual."""
    from pyomo_plugin._interfaces import solve as _solve

    calls = Calls()

    class Recording(_solve.Engine):
        def __init__(self, nlp, options, **keywords):
            super().__init__(nlp, options, **keywords)
            self.given = (nlp, options)
            calls.units = [*calls.units, keywords.get("units")]

        def solve(self, request, **keywords):
            calls.append((*self.given, request))
            return super().solve(request, **keywords)

    monkeypatch.setattr(_solve, "Engine", Recording)
    return calls
