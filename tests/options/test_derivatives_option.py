"""`derivatives=casadi` reaches none of lrambo's own differentiation, and finds the same solutions."""

import pickle

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pytest import approx

import lrambo_casadi
import pyomo_plugin
from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._options.declaration import DECLARATIONS
from lrambo_casadi._problem import graph, symbolic
from lrambo_casadi._problem.blocks.product import Product
from lrambo_casadi._problem.blocks.recurrence import Recurrence
from lrambo_casadi._problem.chain.choice import ChainMatrices
from pyomo_plugin._translate.templates.symbolic import SymbolicSums

OWN_PARTS = {
    "chain rule": (ChainMatrices, "_move_to"),
    "banded solves": (Recurrence, "move_to"),
    "BLAS": (Product, "move_to"),
    "linear rows": (symbolic, "with_constant_part"),
    "dense rows": (symbolic, "_in_two_parts"),
    "templates": (SymbolicSums, "jacobian"),
}
KKT_METHODS = DECLARATIONS["kkt"].metadata["domain"].words


@pytest.fixture
def reached(monkeypatch):
    """The names of the parts that have run."""
    names = set()

    def spy(name, function):
        return lambda *arguments: names.add(name) or function(*arguments)

    for name, (owner, attribute) in OWN_PARTS.items():
        monkeypatch.setattr(owner, attribute, spy(name, getattr(owner, attribute)))
    return names


def flat():
    x = ca.SX.sym("x", 300)
    return x, ca.sumsqr(x - 1) + ca.sum1(ca.cos(x[1:] * x[:-1])) / 9, x[:5] ** 2 + x[5:10]


def step():
    z, u = ca.SX.sym("z"), ca.SX.sym("u")
    state = z
    for _ in range(10):
        state += (u - ca.sin(state)) / 50
    return ca.Function("step", [z, u], [state])


def repeated():
    x = ca.MX.sym("x", 240)
    ends = step().map(120)(x[:120].T, x[120:].T)
    return x, ca.sumsqr(x - 1) + ca.sumsqr(ends), ends[:5].T


def recurrence():
    x = ca.MX.sym("x", 120)
    return x, ca.sumsqr(x - 1), step().mapaccum(120)(0, x.T)[23::24].T


def product():
    x = ca.MX.sym("x", 400)
    matrix = ca.DM(np.random.default_rng(0).normal(size=(80, 400)) / 20)
    return x, ca.sumsqr(x - 1), ca.vertcat(matrix @ x, ca.sumsqr(x) / 900)


def dense_row():
    x = ca.MX.sym("x", 1100)
    return x, ca.sumsqr(x - 1), ca.vertcat(ca.sumsqr(x) / 900, x[1:] * x[:-1] / 9)


def build(model, **options):
    nlp = dict(zip("xfg", model(), strict=True))
    return lrambo_casadi.nlpsol("s", "lrambo", nlp, {"lrambo": {"print_level": 0, **options}})


def solution(solver):
    x = solver(ubg=0.5)["x"].full().ravel()
    assert solver.stats()["success"]
    return x


@pytest.mark.parametrize(
    ("model", "options", "part"),
    [
        (flat, {"hessian": "exact"}, "chain rule"),
        (repeated, {"hessian": "exact"}, "chain rule"),
        (product, {"kkt": "direct"}, "linear rows"),
        (product, {"kkt": "seminormal"}, "BLAS"),
        (dense_row, {"hessian": "exact"}, "dense rows"),
        *(
            (recurrence, {"kkt": kkt}, "banded solves")
            for kkt in KKT_METHODS
            if kkt not in ("auto", "direct")
        ),
    ],
)
def test_nlpsol(reached, model, options, part):
    found = solution(build(model, derivatives="casadi", **options))
    assert not reached
    assert found == approx(solution(build(model, **options)), abs=1e-5)
    assert part in reached


def test_a_graph_of_small_nodes_is_not_expanded():
    x, p = ca.MX.sym("x", 20), ca.MX.sym("p", 0)
    nlp = ca.Function("nlp", [x, p], [sum(ca.sin(x[i]) for i in range(20)), x])
    assert graph.Graph(nlp, {}).is_scalar
    assert graph.Graph(nlp, {}, own_differentiation=False).nlp is nlp


def test_a_pickled_solver_keeps_it(reached):
    found = solution(pickle.loads(pickle.dumps(build(flat, derivatives="casadi"))))
    assert not reached
    assert found == approx(solution(pickle.loads(pickle.dumps(build(flat)))), abs=1e-5)
    assert reached


@pytest.mark.parametrize("name", ["lrambo", "ipopt"])
def test_opti_and_its_pickled_function(reached, name):
    def solutions(derivatives):
        with lrambo_casadi.register_as_ipopt():
            opti = ca.Opti()
            x, limit = opti.variable(2, 120), opti.parameter()
            ends = step().map(120)(x[0, :], x[1, :])
            opti.minimize(ca.sumsqr(x - 1))
            opti.subject_to([ca.vec(ends) <= limit, x[0] <= 0.1])
            opti.set_value(limit, 0.5)
            opti.solver(name, {}, {"print_level": 0, "derivatives": derivatives})
            function = pickle.loads(pickle.dumps(opti.to_function("f", [limit], [x])))
            return np.array([opti.solve().value(x), function(0.5).full()])

    found = solutions("casadi")
    assert not reached
    assert found == approx(solutions("auto"), abs=1e-5)
    assert "chain rule" in reached


def pyomo_solution(solver, size, **options):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(size), initialize=0.5)
    model.cost = pyo.Objective(
        expr=sum((x[k] - 1) ** 2 + pyo.cos(x[k] * x[k - 1]) / 9 for k in range(1, size))
    )
    model.rows = pyo.Constraint(range(5), rule=lambda _, k: x[k] ** 2 + x[k + 5] <= 0.5)
    options_of(solver).update(options)
    solver.solve(model)
    return model, np.array([each.value for each in x.values()])


def options_of(solver):
    if isinstance(solver, appsi.base.Solver):
        return solver.ipopt_options
    return solver.options if hasattr(solver, "options") else solver.config.solver_options


INTERFACES = {
    "legacy": lambda: pyo.SolverFactory("lrambo"),
    "contrib": lambda: ContribFactory("lrambo"),
    "ipopt": lambda: pyo.SolverFactory("ipopt"),
    "ipopt_v2": lambda: pyo.SolverFactory("ipopt_v2"),
    "appsi_ipopt": lambda: pyo.SolverFactory("appsi_ipopt"),
    "appsi class": lambda: appsi.solvers.Ipopt(),
}


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize(("size", "part"), [(250, "chain rule"), (1200, "templates")])
def test_pyomo_does_not_reuse_what_the_other_value_has_built(reached, monkeypatch, interface, size, part):
    monkeypatch.setattr("pyomo_plugin._translate.cache._kept", {})
    with pyomo_plugin.register_as_ipopt():
        solver = INTERFACES[interface]()
        _alive, expected = pyomo_solution(solver, size)
        assert part in reached
        reached.clear()
        monkeypatch.setattr("pyomo_plugin._interfaces.engines.Engine", without_given_derivatives)
        assert pyomo_solution(solver, size, derivatives="casadi")[1] == approx(expected, abs=1e-5)
    assert not reached


def without_given_derivatives(*arguments, derivatives, **keywords):
    """Those of templates run without a trace once they are built."""
    assert derivatives is None
    return Engine(*arguments, **keywords)


@pytest.mark.parametrize("interface", ["legacy", "contrib"])
@pytest.mark.parametrize("kkt", KKT_METHODS)
def test_a_pickled_pyomo_solver_keeps_it_under_every_kkt(reached, monkeypatch, interface, kkt):
    monkeypatch.setattr("pyomo_plugin._translate.cache._kept", {})
    monkeypatch.setattr("pyomo_plugin._translate.templates.budget.Budget.spend", lambda *_, **costs: None)
    solver = INTERFACES[interface]()
    options_of(solver).update({"derivatives": "casadi", "kkt": kkt})
    found = pyomo_solution(pickle.loads(pickle.dumps(solver)), 20)[1]
    assert not reached
    assert found == approx(pyomo_solution(solver, 20, derivatives="auto")[1], abs=1e-5)
    assert "templates" in reached
