"""Functions of a library that is compiled from functions.c."""

import ctypes
import math
import pickle

import pyomo.environ as pyo
import pytest
from translated import assert_same_derivatives

import pyomo_plugin
from pyomo_plugin._translate.translation import translate


@pytest.fixture
def m(model, library):
    for name in (
        "monomial",
        "logarithm",
        "without_hessian",
        "without_derivatives",
        "least",
        "version",
        "noise",
    ):
        model.add_component(name, pyo.ExternalFunction(library=library, function=name))
    return model


class Counts(ctypes.Structure):
    _fields_ = (("calls_outside", ctypes.c_long), ("calls_with_hessian", ctypes.c_long))


@pytest.fixture
def counts(monkeypatch):
    counts = Counts()
    monkeypatch.setenv("CALL_COUNTS", str(ctypes.addressof(counts)))
    return counts


def monomial(*arguments):
    a, b, c = (each for each in arguments if not isinstance(each, str))
    return sum(len(each.encode()) for each in arguments if isinstance(each, str)) * a**2 * b**3 * c


USES = {
    "free": lambda f, m: f("h2o", m.x[0], m.x[1], m.x[2], "tables/"),
    "strings between": lambda f, m: f(m.x[2], "co2", m.x[0], "Müller", m.x[1]),
    "constants": lambda f, m: f("a", m.x[0], 2, m.x[2]) + f("a", m.frozen, m.x[1], m.p),
    "other strings": lambda f, m: f("a", m.x[0], m.x[1], 1) * f("longer", m.x[1], m.x[2], 3),
    "repeated": lambda f, m: f("a", m.x[0], m.x[0], m.x[0] * m.x[1]),
    "nested": lambda f, m: pyo.sin(f("a", f("ab", m.x[0], m.x[1], m.x[2]), m.x[1] + m.p, 0.01)),
    "no free argument": lambda f, m: m.x[0] * f("a", m.frozen, m.p + 1, 2) * f("abc", 1, 2, 3),
}


@pytest.mark.parametrize("name", USES)
def test_the_librarys_own_derivatives_are_used(m, name):
    assert_same_derivatives(m, USES[name](m.monomial, m), USES[name](monomial, m), (1e-13, 1e-13))


@pytest.mark.parametrize(
    ("name", "tolerances"), [("without_hessian", (1e-13, 1e-7)), ("without_derivatives", (1e-9, 1e-5))]
)
def test_derivatives_that_the_library_declines_are_differenced(m, name, tolerances):
    product = m.x[0] * m.x[1]
    assert_same_derivatives(m, m.component(name)(product), pyo.exp(product), tolerances)


@pytest.mark.parametrize(
    "options", [{}, {"kkt": "direct"}, {"kkt": "seminormal"}, {"hessian": "lsr1"}], ids=str
)
def test_a_solve_with_more_calls_than_one_batch_holds(solver, m, options):
    m.y = pyo.Var(range(600), initialize=1)
    m.rows = pyo.Constraint(range(600), rule=lambda m, k: m.logarithm(m.y[k]) >= k / 600)
    m.cost.set_value(sum(m.y.values()))
    pyo.assert_optimal_termination(solver.solve(m, options=options))
    assert [y.value for y in m.y.values()] == pytest.approx([math.exp(k / 600) for k in range(600)], rel=1e-6)


def test_a_call_is_made_once_for_all_directions_and_both_orders(m, counts):
    assert_same_derivatives(m, USES["free"](m.monomial, m), USES["free"](monomial, m))
    assert counts.calls_with_hessian == 1


def test_a_failed_call_shortens_the_step(solver, m, counts):
    m.x[0].value = 30
    m.row = pyo.Constraint(expr=m.logarithm(m.x[0]) == -1)
    pyo.assert_optimal_termination(solver.solve(m))
    assert m.x[0].value == pytest.approx(math.exp(-1))
    assert counts.calls_outside > 0


@pytest.mark.parametrize("fixed", [False, True])
def test_the_librarys_message_is_shown(solver, m, fixed, capsys):
    m.x[0].value, m.x[0].fixed = -50, fixed
    m.row = pyo.Constraint(expr=m.logarithm(m.x[0]) == 0)
    report = solver.solve(m, tee=True).solver
    assert report.termination_condition == "error"
    for text in (report.message, capsys.readouterr().out):
        assert "logarithm(-50.0): -50.0 is off the table." in text


def test_no_call_is_made_in_a_branch_that_is_not_taken(m, counts):
    logarithms = [m.logarithm(x) for x in m.x.values()]
    guarded = sum(
        pyo.Expr_if(x >= low, logarithms[k] * m.x[0], 0) for k, x in m.x.items() for low in (0.1, 1)
    )
    assert_same_derivatives(m, guarded, m.x[0] * (pyo.log(m.x[0]) + 2 * pyo.log(m.x[1])))
    assert counts.calls_outside == 0


def test_the_library_gets_its_data_and_ampls_services(m, capfd):
    m.cost.set_value(m.least(m.x[1], 3, m.x[2], m.x[0]))
    translation = translate(m)
    values = [float(translation.nlp(x, [])[0]) for x in ([5, -2, 4], [5, 6, 4])]
    assert values == [-14, 21]
    assert capfd.readouterr().err == "sorted 4\n" * 2


def test_pyomo_may_load_the_library_between_solves(solver, m):
    m.row = pyo.Constraint(expr=m.logarithm(m.x[0]) == 1)
    solver.solve(m)
    assert pyo.value(m.row.body) == pytest.approx(1)
    copy = pickle.loads(pickle.dumps(m))
    copy.x[0].value = -50
    assert "off the table" in solver.solve(copy).solver.message


def test_scaling_and_comparing(contrib, m):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x[0]] = 100
    m.cost.set_value(m.x[0] - 2 * m.logarithm(m.x[0]))
    least = 2 - 2 * math.log(2)
    rows = pyomo_plugin.compare(m, progress=False).rows
    assert [row["objective"] for row in rows] == pytest.approx([least] * 3)
    assert contrib.solve(m).incumbent_objective == pytest.approx(least)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.monomial("a", m.x[0]), "'monomial' .* takes 4 or more arguments and is given 2"),
        (lambda m: m.logarithm(m.x[0], 10), "'logarithm' .* takes 1 arguments and is given 2"),
        (lambda m: m.logarithm("a"), "'logarithm' .* takes no strings"),
        (lambda m: m.logarithm(m.x[0], [1]), r"'logarithm' .* numbers and strings, not \[1\]"),
        (lambda m: m.version(m.x[0]), "'version' .* other than one number"),
        (lambda m: m.noise(m.x[0]), "'noise' .* random"),
    ],
)
def test_a_call_that_does_not_suit_its_function_is_refused(solver, m, call, message):
    m.cost.set_value(m.x[0] + call(m))
    with pytest.raises(ValueError, match=message):
        solver.solve(m)
    assert (m.x[0].value, m.x[0].stale) == (0.7, False)


def test_a_missing_function_is_named(solver, model, library):
    model.f = pyo.ExternalFunction(library=library, function="logarythm")
    model.cost.set_value(model.f(model.x[0]))
    with pytest.raises(ValueError, match=r"'f' is 'logarythm' of .*functions\.so.* nearest are: logarithm"):
        solver.solve(model)


def test_a_library_of_another_kind_is_named(solver, model, compile_library, tmp_path):
    (tmp_path / "other.c").write_text("int other;")
    model.f = pyo.ExternalFunction(library=compile_library(tmp_path / "other.c"), function="other")
    model.cost.set_value(model.f(model.x[0]))
    with pytest.raises(ValueError, match=r"functions\.so' of .* 'f' has no funcadd_ASL"):
        solver.solve(model)


@pytest.mark.parametrize(
    ("path", "message"),
    [("no_steam.so", r"'no_steam\.so' of .* 'f' cannot be loaded"), (None, "'f' names no library")],
)
def test_a_missing_library_is_named(solver, model, path, message):
    model.f = pyo.ExternalFunction(library=path, function="enthalpy")
    model.cost.set_value(model.f(model.x[0]))
    with pytest.raises(ValueError, match=message):
        solver.solve(model)
