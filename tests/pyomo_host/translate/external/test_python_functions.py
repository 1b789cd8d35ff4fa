"""External functions in Python, with and without their derivatives."""

import gc
import math
import weakref

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from translated import assert_same_derivatives

from pyomo_plugin._translate.translation import translate


def function(a, power, b):
    return a**power * math.sin(b)


def gradient(arguments, fixed):
    a, power, b = arguments
    return power * a ** (power - 1) * math.sin(b), None, a**power * math.cos(b)


def hessian(arguments, fixed):
    a, power, b = arguments
    along_a, mixed = (
        power * (power - 1) * a ** (power - 2) * math.sin(b),
        power * a ** (power - 1) * math.cos(b),
    )
    return np.array([along_a, np.nan, np.nan, mixed, np.nan, -function(*arguments)])


def together(highest):
    def fgh(arguments, order, fixed):
        parts = function(*arguments), gradient(arguments, fixed), hessian(arguments, fixed)
        return [part if index <= min(order, highest) else None for index, part in enumerate(parts)]

    return fgh


def not_implemented(arguments, fixed):
    raise NotImplementedError


EXACT, ONCE, TWICE = (1e-13, 1e-13), (1e-13, 1e-6), (1e-9, 1e-5)
FORMS = {
    "all three": ({"function": function, "gradient": gradient, "hessian": hessian}, EXACT),
    "no Hessian": ({"function": function, "gradient": gradient}, ONCE),
    "Hessian not implemented": (
        {"function": function, "gradient": gradient, "hessian": not_implemented},
        ONCE,
    ),
    "values": ({"function": function}, TWICE),
    "fgh": ({"fgh": together(2)}, EXACT),
    "fgh without Hessian": ({"fgh": together(1)}, ONCE),
    "fgh with values": ({"fgh": together(0)}, TWICE),
}


@pytest.mark.parametrize("form", FORMS)
def test_derivatives(model, form):
    def use(f, x):
        return f(x[0], 3, x[1]) * f(f(x[1], model.p, x[2]), 2, model.frozen) + f(model.frozen, 4, x[0] * x[2])

    keywords, tolerances = FORMS[form]
    model.f = pyo.ExternalFunction(**keywords)
    reference = use(lambda a, power, b: a**power * pyo.sin(b), model.x)
    assert_same_derivatives(model, use(model.f, model.x), reference, tolerances)


@pytest.mark.parametrize("kkt", ["direct", "seminormal"])
@pytest.mark.parametrize("form", FORMS)
def test_solution_and_multiplier(solver, model, form, kkt):
    model.f = pyo.ExternalFunction(**FORMS[form][0])
    model.row = pyo.Constraint(expr=model.f(model.x[0], 3, model.x[1]) >= 8)
    model.cost.set_value(model.x[0])
    model.x[0].setlb(0)
    model.x[1].bounds = (0, 3)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(solver.solve(model, options={"kkt": kkt}))
    found = [model.x[0].value, model.x[1].value, model.dual[model.row]]
    assert found == pytest.approx([2, math.pi / 2, 1 / 12], rel=1e-5)


def test_constant_arguments_arrive_as_they_are(solver, model):
    seen, table = set(), {"light": [1.0, 2.0], "heavy": [3.0, 4.0]}

    def fgh(arguments, order, fixed):
        name, index, x, scale, source = arguments
        seen.add(tuple(fixed))
        return scale * (x - source[name][index]) ** 2, None, None

    model.f, model.grade = (
        pyo.ExternalFunction(fgh=fgh),
        pyo.Param(initialize="heavy", mutable=True, within=pyo.Any),
    )
    calls = [("light", 1, model.x[0]), (model.grade, 0, model.x[1])]
    model.cost.set_value(sum(model.f(*call, model.frozen, table) for call in calls))
    copy = model.clone()
    pyo.assert_optimal_termination(solver.solve(copy))
    assert [copy.x[0].value, copy.x[1].value] == pytest.approx([2, 3])
    assert seen == {(True, True, False, True, True)}


@pytest.mark.parametrize(
    ("action", "x", "slope"),
    [
        (math.log, 1e-9, 1e9),
        (lambda x: 1 / x, 1e-7, -1e14),
        (lambda x: 1e-12 * math.log(x), 1e-4, 1e-8),
        (math.log, 1e9, 1e-9),
        (lambda x: math.exp(x) - 1 - x, 1e-6, 1e-6),
        (lambda x: (1e3 + x) - 1e3, 1e-12, 1),
        (lambda x: math.exp(math.sqrt(x) ** 2), 0, 1),
        (lambda x: math.exp(math.sqrt(1 - x) ** 2), 1, -1),
    ],
)
def test_differences_suit_the_size_of_the_argument_and_the_domain(model, action, x, slope):
    model.f = pyo.ExternalFunction(action)
    model.cost.set_value(model.f(model.x[0]))
    translation = translate(model)
    found = float(translation.nlp.factory("slope", ["x", "p"], ["grad:f:x"])(x, []))
    assert found == pytest.approx(slope, rel=1e-6, abs=1e-10 if slope == 1e-6 else 0)


def test_a_wide_function_without_derivatives_has_no_hessian(solver, model):
    model.y = pyo.Var(range(8))
    model.f = pyo.ExternalFunction(lambda *y: sum(math.cosh(each - k / 4) for k, each in enumerate(y)))
    model.cost.set_value(model.f(*model.y.values()))
    translation = translate(model)
    x, p = translation.nlp.sx_in()
    with pytest.raises(RuntimeError, match=r"(?i)derivative"):
        ca.hessian(translation.nlp(x, p)[0], x)
    pyo.assert_optimal_termination(solver.solve(model))
    assert [y.value for y in model.y.values()] == pytest.approx(np.arange(8) / 4, abs=1e-6)


@pytest.mark.parametrize(
    ("keywords", "text"),
    [
        ({"function": lambda x: math.log(x - 50)}, "ValueError: "),
        ({"function": lambda x, y: x}, "missing 1 required positional argument"),
        ({"function": lambda x: None}, "None is not a real number"),
        ({"function": lambda x: (x - 50) ** 0.5}, "is not a real number"),
        ({"function": math.exp, "gradient": lambda x, fixed: [1, 2]}, "gradient must have 1 entries, not 2"),
    ],
)
def test_the_cause_of_a_failure_is_shown(solver, model, keywords, text, capfd):
    model.f = pyo.ExternalFunction(**keywords)
    model.cost.set_value(model.f(model.x[0]))
    report = solver.solve(model).solver
    assert report.termination_condition == "error"
    assert "failed was f(" in report.message and text in report.message
    assert "Traceback" not in capfd.readouterr().err


def test_ctrl_c_inside_a_function_stops_the_solve(solver, model):
    def interrupted(x):
        if x > 1:
            raise KeyboardInterrupt
        return (x - 3) ** 2

    model.f = pyo.ExternalFunction(interrupted)
    model.cost.set_value(model.f(model.x[0]))
    with pytest.raises(KeyboardInterrupt) as caught:
        solver.solve(model)
    assert caught.value.results.solver.termination_condition == "userInterrupt"


def test_a_solution_stays_feasible_once_fixed(solver, model):
    model.f = pyo.ExternalFunction(lambda x: 1e12 * (x - 1 / 3))
    model.row = pyo.Constraint(expr=model.f(model.frozen) == 0)
    model.frozen.fix(math.nextafter(1 / 3, 1))
    pyo.assert_optimal_termination(solver.solve(model))
    model.frozen.fix(1 / 3 + 1e-9)
    assert solver.solve(model).solver.termination_condition == "infeasible"


def test_the_jacobian_stays_sparse_and_the_graph_scalar(model):
    model.y, model.f = pyo.Var(range(100)), pyo.ExternalFunction(math.hypot)
    model.rows = pyo.Constraint(range(99), rule=lambda m, k: m.f(m.y[k], m.y[k + 1]) == 1)
    translation = translate(model)
    assert translation.nlp.is_a("SXFunction") and len(translation.nlp.find_functions(0)) == 1
    assert translation.nlp.jac_sparsity(1, 0).nnz() == 2 * 99


def test_a_solve_keeps_no_function_alive(solver):
    block = pmo.block()
    block.x, cube = pmo.variable(value=1), pyo.ExternalFunction(lambda x: x**3)
    block.row = pmo.constraint(cube(block.x) == 27)
    solver.solve(block)
    assert block.x.value == pytest.approx(3)
    reference = weakref.ref(cube)
    del block, cube
    gc.collect()
    assert reference() is None
