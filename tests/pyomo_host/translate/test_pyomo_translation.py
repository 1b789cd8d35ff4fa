"""The translated function against Pyomo's own evaluation."""

import gc
import itertools

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import LinearExpression, MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import NotEqualExpression

from pyomo_plugin._translate.translation import translate

UNARY = ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"]
UNARY += ["sinh", "cosh", "tanh", "asinh", "atanh", "floor", "ceil"]
EXPRESSIONS = {
    **{name: lambda m, name=name: getattr(pyo, name)(m.x) + m.y for name in UNARY},
    "acosh": lambda m: pyo.acosh(m.y),
    "abs": lambda m: abs(m.x - m.y),
    "arithmetic": lambda m: -(m.x * m.y) + m.x / m.y - 3 / m.x,
    "powers": lambda m: m.x**m.y + 2**m.x + m.y**2.5 + m.x**-2 + m.y**m.p,
    "long sum": lambda m: sum(pyo.sin(k * m.x) for k in range(1, 74)),
    "linear": lambda m: LinearExpression(constant=2, linear_coefs=[m.p, -1], linear_vars=[m.x, m.y]),
    "max": lambda m: MaxExpression(tuple(pyo.sin(k * m.x) for k in range(1, 12))),
    "min": lambda m: MinExpression((m.x, m.y, 1.0)),
    "parameters": lambda m: pyo.exp(m.p / 4) * m.x + abs(-m.p) ** 2 + MaxExpression((m.p, 1)),
    "fixed": lambda m: m.x * m.frozen + pyo.log(m.frozen),
    "named": lambda m: m.named * m.named + m.named,
    "numpy": lambda m: np.float32(0.5) * m.x + np.int64(3) * m.y,
    "units": lambda m: pyo.units.convert(m.x * pyo.units.km, pyo.units.m),
    "dead branch": lambda m: pyo.Expr_if(m.x >= 1, pyo.sqrt(m.x - 1), m.x**2),
    "dead constant branch": lambda m: pyo.Expr_if(m.p >= 5, pyo.log(m.p - 5) * m.x, m.y),
}
REFERENCES = {"dead branch": lambda m: m.x**2, "dead constant branch": lambda m: m.y}
CONDITIONS = [
    lambda m: m.x <= m.y,
    lambda m: m.x < m.y,
    lambda m: m.x == m.y,
    lambda m: NotEqualExpression((m.x, m.y)),
    lambda m: pyo.inequality(0, m.x, m.y),
    lambda m: pyo.inequality(0, m.x, m.y, strict=True),
    lambda m: (m.p - 3 < m.x) <= m.y,
    lambda m: (m.p - 3 <= m.x) < m.y,
    lambda m: pyo.land(m.x >= 1, m.y >= 1),
    lambda m: pyo.lor(m.x >= 1, m.y >= 1),
    lambda m: pyo.xor(m.x >= 1, m.y >= 1),
    lambda m: pyo.lnot(m.x >= 1),
    lambda m: pyo.implies(m.x >= 1, m.y >= 1),
    lambda m: pyo.equivalent(m.x >= 1, m.y >= 1),
]


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.3)
    m.y = pyo.Var(initialize=1.7)
    m.p = pyo.Param(initialize=3, mutable=True)
    m.frozen = pyo.Var(initialize=2)
    m.frozen.fix()
    m.named = pyo.Expression(expr=m.x * m.y + 1)
    return m


def value_and_gradient(translation):
    x, p = translation.nlp.sx_in()
    f = translation.nlp(x, p)[0]
    value, gradient = ca.Function("check", [x], [f, ca.gradient(f, x)])(translation.request.x0)
    return float(value), gradient.full().ravel()


def central_difference(expression, variable, step=1e-6):
    centre, values = variable.value, []
    for shift in (step, -step):
        variable.value = centre + shift
        values.append(pyo.value(expression))
    variable.value = centre
    return (values[0] - values[1]) / (2 * step)


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_node_has_pyomos_value_and_slope(model, name, either_way):
    model.cost = pyo.Objective(expr=EXPRESSIONS[name](model))
    reference = REFERENCES.get(name, EXPRESSIONS[name])(model)
    translation = translate(model)
    value, gradient = value_and_gradient(translation)
    assert value == pytest.approx(pyo.value(reference), rel=1e-12)
    slopes = [central_difference(reference, variable) for variable in translation.variables]
    assert gradient == pytest.approx(slopes, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_condition_picks_pyomos_branch_at_ties_too(model, condition, either_way):
    model.cost = pyo.Objective(expr=pyo.Expr_if(condition(model), 10 + model.x, -10 - model.y))
    for model.x.value, model.y.value in itertools.product((0, 1, 2), repeat=2):
        assert value_and_gradient(translate(model))[0] == pyo.value(model.cost)


def test_expression_nested_ten_thousand_deep(model):
    expression, expected = model.x, model.x.value
    for _ in range(10_000):
        expression, expected = pyo.sin(expression) + 0.001, np.sin(expected) + 0.001
    model.cost = pyo.Objective(expr=expression)
    assert value_and_gradient(translate(model))[0] == pytest.approx(expected)


def test_named_expressions_nested_ten_thousand_deep(model):
    model.chain = pyo.Expression(range(10_000), rule=lambda m, k: m.chain[k - 1] + m.y if k else m.x)
    model.cost = pyo.Objective(expr=model.chain[9999])
    value, gradient = value_and_gradient(translate(model))
    assert value == pytest.approx(0.3 + 9999 * 1.7)
    assert sorted(gradient) == [1, 9999]


@pytest.mark.parametrize("loop", [lambda m: m.outer, lambda m: m.outer * m.x])
def test_a_named_expression_that_contains_itself_is_refused(model, loop):
    model.outer = pyo.Expression(expr=model.named)
    model.named.set_value(loop(model))
    model.cost = pyo.Objective(expr=model.y)
    model.row = pyo.Constraint(expr=model.outer + model.y <= 1)
    with pytest.raises(ValueError, match="'row' is or uses a named expression that contains itself"):
        translate(model)


def test_shared_nodes_are_not_unrolled(model):
    expression = model.x
    for _ in range(60):
        expression = pyo.sin(expression) * pyo.cos(expression)
    model.cost = pyo.Objective(expr=expression)
    assert translate(model).nlp.n_instructions() < 200


def test_nested_conditionals_are_not_unrolled(model):
    expression = model.x
    for level in range(60):
        shifted = pyo.sin(expression)
        expression = pyo.Expr_if(model.y >= level, shifted * shifted, shifted + 1)
    model.cost = pyo.Objective(expr=expression)
    assert translate(model).nlp.n_instructions() < 1000


def test_a_variable_is_known_again_at_every_depth_of_a_large_model(model):
    model.z = pyo.Var(range(5000), initialize=1)
    model.sums = pyo.Expression(range(5000), rule=lambda m, k: 2 * m.z[k] + m.z[k // 2])
    expression = sum(model.sums.values())
    for k in range(0, 5000, 100):
        expression = pyo.sin(expression) * model.sums[k] / 9 + sum(k * model.z[k + j] for j in range(100))
    model.cost = pyo.Objective(expr=expression)
    model.rows = pyo.Constraint(range(0, 5000, 2), rule=lambda m, k: m.z[k] <= 2)
    translation = translate(model)
    assert sorted(variable.index() for variable in translation.variables) == list(range(5000))
    assert value_and_gradient(translation)[0] == pytest.approx(pyo.value(expression))


def test_temporary_bodies_are_not_mistaken_for_one_another(model):
    model.z = pyo.Var(range(300), initialize=lambda m, k: k)
    model.rows = pyo.Constraint(range(299), rule=lambda m, k: m.z[k] ** 2 == (k + 0.5) * m.z[k + 1])
    translation = translate(model)
    rows = translation.nlp(translation.request.x0, [])[1].full().ravel()
    assert rows == pytest.approx([pyo.value(row.body) for row in model.rows.values()])
    assert translation.labels.row(7) == "rows[7]"
    assert translation.labels.variable(7) == "z[7]"


def test_translation_leaves_no_trace(model):
    model.y.value = None
    model.cost = pyo.Objective(expr=model.x + model.y)
    attributes = set(vars(model))
    assert list(translate(model).request.x0) == [0.3, 0]
    assert (model.y.value, model.x.stale, set(vars(model))) == (None, False, attributes)
    assert gc.isenabled()


def test_integers_are_relaxed_on_request():
    model = pyo.ConcreteModel()
    model.switch, model.count = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Integers, bounds=(2, None))
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=model.switch + model.count + model.x)
    translation = translate(model, relax_integers=True)
    assert [variable.name for variable in translation.relaxed] == ["switch", "count"]
    assert translation.request.lbx.tolist() == [0, 2, -np.inf]
    assert translation.request.ubx.tolist() == [1, np.inf, np.inf]
    assert model.switch.is_binary() and model.count.is_integer()
