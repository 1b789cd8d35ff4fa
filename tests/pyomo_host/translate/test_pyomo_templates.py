"""Derivatives by templates against those of the whole graph, and which models are worth templates."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_plugin._translate import translation as translating
from pyomo_plugin._translate.templates.functions import Vectorised
from pyomo_plugin._translate.translation import translate

SIZE = 1200
ROWS = {
    "linear": lambda m, k: m.p[k] * (m.x[k] - 2 * m.x[k - 1]) / 3 - m.z + k,
    "product": lambda m, k: m.p[k] * m.x[k] * pyo.exp(-k / 999 * m.x[k - 1]) + m.x[k],
    "leaves that coincide": lambda m, k: m.x[k] * m.x[k // 2 * 2] + pyo.sin(m.x[k] * m.x[k % 7]),
    "exponents": lambda m, k: (m.x[k] - m.x[k - 1]) ** (k % 4) + m.x[k] ** m.p[k] + m.p[k] ** m.z,
    "shared terms": lambda m, k: m.rate[k] - 2 * m.rate[k - 1] + m.z / m.rate[k] + m.rate[0],
    "cancelling": lambda m, k: m.x[k] - m.x[k - k % 2] + (k % 3) * m.rate[k] + m.p[k],
    "dead branch": lambda m, k: pyo.Expr_if(m.x[k] >= 1, pyo.sqrt(m.x[k] - m.p[k] / 2) * m.z, -m.x[k]),
    "constant condition": lambda m, k: pyo.Expr_if(m.p[k] >= 1, pyo.log(m.p[k] - 1) * m.rate[k], m.p[k]),
    "steps": lambda m, k: pyo.floor(m.x[k]) + abs(m.x[k] - 1) * m.z,
}


def chain(row, size=SIZE):
    generator, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=lambda m, k: generator.uniform(0.1, 2))
    m.z = pyo.Var(initialize=0.7)
    m.p = pyo.Param(range(size), initialize=lambda m, k: generator.uniform(0.5, 1.5), mutable=True)
    m.rate = pyo.Expression(range(size), rule=lambda m, k: m.x[k] ** 2 * pyo.exp(m.z))
    m.rows = pyo.Constraint(range(1, size), rule=lambda m, k: row(m, k) <= 9)
    m.cost = pyo.Objective(expr=3 - sum((m.x[k] - m.p[k]) ** 2 + m.rate[k] for k in m.x), sense=pyo.maximize)
    for k in range(0, size, 50):
        m.x[k].fix()
    return m


@pytest.mark.parametrize("name", ROWS)
def test_derivatives_are_those_of_the_whole_graph(name, monkeypatch):
    model = chain(ROWS[name])
    templated = translate(model)
    monkeypatch.setattr(translating, "plan_by_templates", lambda *arguments: None)
    whole = translate(model)
    given, x, p = templated.program.derivatives, templated.request.x0, templated.parameters
    assert set(templated.constraints) <= set(whole.constraints)
    y = np.random.default_rng(1).normal(size=len(templated.constraints))
    places = {row: place for place, row in enumerate(whole.constraints)}

    symbols = ca.SX.sym("x", len(x))
    f, g = whole.nlp(symbols, [])
    g = g[[places[row] for row in templated.constraints]]
    hessian = ca.triu(ca.hessian(0.3 * f + ca.dot(y, g), symbols)[0])
    expected = ca.Function(
        "all", [symbols], [f, ca.gradient(f, symbols), g, ca.jacobian(g, symbols), hessian]
    )
    found = [*given.grad_f(x, p), *given.jac_g(x, p), given.make_hess_lag()(x, p, 0.3, y)]
    for ours, theirs in zip(found, expected(x), strict=True):
        assert ours.is_regular() and ca.norm_inf(ours - theirs) <= 1e-13 * ca.norm_inf(theirs)
    constant = templated.constant_rows
    values = dict(zip(whole.constant_rows.components, whole.constant_rows.values, strict=True))
    values |= zip(whole.constraints, whole.nlp(x, [])[1].nonzeros(), strict=True)
    assert constant.values == pytest.approx([values[row] for row in constant.components])


def test_the_program_does_not_grow_with_the_data():
    small, large = (translate(chain(ROWS["product"], size)).program for size in (SIZE, 3 * SIZE))
    assert large.derivatives.jac_g.n_instructions() == small.derivatives.jac_g.n_instructions()


@pytest.mark.parametrize(
    "options", [{"hessian": "lsr1"}, {"hessian": "exact"}, {"kkt": "seminormal"}], ids=str
)
def test_second_derivatives_are_built_only_when_needed(solver, options, monkeypatch):
    model, built, curvatures = chain(lambda m, k: 10 * m.x[k] ** 2 + m.z), [], Vectorised.curvatures
    model.rows.deactivate()
    model.rows[1].activate()
    monkeypatch.setattr(Vectorised, "curvatures", lambda *given: built.append(1) or curvatures(*given))
    model.cost.expr -= model.z**2
    pyo.assert_optimal_termination(solver.solve(model, options=options))
    assert bool(built) == (options.get("hessian") == "exact")
    assert model.x[7].value == pytest.approx(model.p[7].value / (1 + np.exp(model.z.value)), rel=1e-4)


def shared_by_conditionals(m):
    m.shared = pyo.Expression(expr=sum(x**2 for x in m.x.values()))
    return sum(pyo.Expr_if(x >= 0, m.shared * x, 0) for x in m.x.values())


def running_totals(m):
    m.total = pyo.Expression(range(SIZE), rule=lambda m, k: m.x[k] + (m.total[k - 1] if k else 0))
    return sum(m.total.values())


def doubling(m):
    m.twice = pyo.Expression(range(60), rule=lambda m, k: m.twice[k - 1] + m.twice[k - 1] if k else m.z)
    return m.twice[59]


def nothing_alike(m):
    return sum(pyo.sin(m.x[k] ** k) for k in m.x)


def dense_hessian(m):
    return pyo.sqrt(sum(m.x.values()))


@pytest.mark.parametrize(
    "cost", [shared_by_conditionals, running_totals, doubling, nothing_alike, dense_hessian]
)
def test_models_that_templates_would_blow_up_stay_one_graph(cost):
    model = chain(ROWS["product"])
    model.cost.set_value(cost(model))
    program = translate(model).program
    assert program.derivatives is None and program.nlp.n_instructions() < 20 * SIZE


def test_the_hessian_of_wide_terms_is_left_to_the_engine(solver):
    table, m = np.random.default_rng(0).normal(size=(200, 61)), pyo.ConcreteModel()
    m.w = pyo.Var(range(60))
    m.cost = pyo.Objective(expr=sum((sum(row[k] * m.w[k] for k in m.w) - row[-1]) ** 2 for row in table))
    assert translate(m).program.derivatives.make_hess_lag is None
    assert solver.solve(m, options={"hessian": "exact"}).solver.iterations <= 2
    fitted = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=None)[0]
    assert [w.value for w in m.w.values()] == pytest.approx(fitted, abs=1e-6)


def test_a_number_that_is_not_finite_is_blamed_on_its_row(solver):
    model = chain(ROWS["product"])
    model.p[77] = np.inf
    assert "rows[77]" in solver.solve(model).solver.message
