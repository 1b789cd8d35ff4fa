"""An exported file compiles without a warning, and ends each solve honestly."""

import re

import casadi as ca
import numpy as np
import pytest
from controllers import (
    QUIET,
    assert_same,
    closed_loop,
    loaded,
    random_arguments,
    random_problem,
    regulator,
    solver_for,
)
from native import needs_compiler

import lrambo_casadi
from lrambo_casadi._runtime.records import Code

pytestmark = needs_compiler
NLP, BOUNDS = regulator(ca.MX, mapped=True)


def exported(solver, folder):
    solver.generate(str(folder / "controller.c"))
    return loaded(folder / "controller.c", solver.name(), f"{solver.name()}_with_status")


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    return exported(solver_for(NLP), tmp_path_factory.mktemp("export"))


def test_the_same_closed_loop_from_a_cold_start(controller):
    expected = closed_loop(solver_for(NLP, native_code="no"), BOUNDS)
    for answer, wanted in zip(closed_loop(controller[0], BOUNDS), expected, strict=True):
        assert_same(answer, wanted)
    assert (controller[0].name_in(), controller[0].name_out()) == (ca.nlpsol_in(), ca.nlpsol_out())
    assert list(map(controller[0].default_in, range(8))) == ca.nlpsol_default_in()


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({}, Code.SOLVED),
        ({"p": [0, 3]}, Code.INFEASIBLE),
        ({"p": [np.nan, 0]}, Code.INVALID_NUMBER),
        ({"lbg": 1}, Code.ILL_POSED),
    ],
)
def test_the_status(controller, changes, code):
    answer = controller[1](**BOUNDS | {"p": [2, 0]} | changes)
    assert float(answer["status"]) == code
    assert (float(answer["iter_count"]) > 0) == (code >= 0)
    assert np.all(np.abs(answer["x"].full().ravel()) <= BOUNDS["ubx"])


def test_random_problems_from_cold_starts(tmp_path):
    nlp = random_problem()
    plain = solver_for(nlp)
    _, function = exported(plain, tmp_path)
    for seed in range(40):
        arguments = random_arguments(seed)[0] | {"x0": np.random.default_rng(seed).normal(size=6)}
        answer = function(**arguments)
        assert float(answer["status"]) == Code.SOLVED, seed
        np.testing.assert_allclose(answer["f"], plain(**arguments)["f"], rtol=1e-5)


def test_an_infeasible_subproblem_a_saddle_and_the_limits(tmp_path):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    nlp = {"x": x, "p": p, "f": (x[0] - 1) ** 2 + p * x[1] ** 2, "g": x[0] ** 2}
    solver = lrambo_casadi.nlpsol(
        "solve", "lrambo", nlp, QUIET | {"error_on_fail": True, "lrambo.max_iter": 20}
    )
    plain, function = exported(solver, tmp_path)
    answer = function(x0=[0.1, 1], p=1, lbg=4, ubx=3)  # the linearised row needs x[0] > 20
    assert float(answer["status"]) == Code.SOLVED
    np.testing.assert_allclose(answer["x"].nonzeros(), [2, 0], atol=1e-6)
    assert float(function(x0=[1, 0], p=-1)["status"]) == Code.ACCEPTABLE
    assert float(function(x0=[1, 1], p=-1)["status"]) == Code.ITERATION_LIMIT
    with pytest.raises(RuntimeError):
        plain(x0=[1, 1], p=-1)


def test_an_opti_function_with_a_table_and_awkward_names(registered, tmp_path):
    opti = ca.Opti()
    x, p = opti.variable(2), opti.parameter()
    grid = np.linspace(-3, 3, 7)
    opti.set_linear_scale(x, 10)
    opti.minimize(ca.interpolant("table", "bspline", [grid], grid**2)(x[0] - p) + (x[1] - 2) ** 2)
    opti.subject_to([x[0] + x[1] == 1, x[1] <= 1, x[1] >= p - 2])
    opti.solver("lrambo", {}, {"print_level": 0, "max_wall_time": 100})
    names = ['*/ "\\ ??/\n#error é', "status"]
    function = opti.to_function("iterate", [p], [x, opti.lam_g], ["p"], names)
    assert function.generate(str(tmp_path / "opti")) == str(tmp_path / "opti.c")
    plain, telling = loaded(tmp_path / "opti.c", "iterate", "iterate_with_status")
    assert plain.name_out() == names
    for value in (0.3, 1.5):
        for found, expected in zip(plain(value), function(value), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-5)
    assert float(telling(3.5)[2]) == Code.INFEASIBLE


def test_the_file_needs_only_libm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert solver_for(NLP).generate({"with_header": True}) == "controller.c"
    text = (tmp_path / "controller.c").read_text()
    assert set(re.findall(r"#include <(.*)>", text)) <= {"math.h", "string.h", "stdbool.h"}
    assert "alloc(" not in text and "controller_SZ_W" in (tmp_path / "controller.h").read_text()


def test_what_cannot_be_exported_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = ca.MX.sym("x"), ca.SX.sym("y")
    flow = ca.integrator("flow", "cvodes", {"x": y, "ode": -y}, 0, 1)
    table = ca.interpolant("table", "linear", [[0, 1]], [0, 1])
    odd = ca.Function("odd", [x], [table(x)], ["*/"], ["y"], {"never_inline": True})
    for objective, cause in (
        (flow(x0=x)["xf"], "'flow' in it"),
        (x.attachAssert(x > 0, "*/") ** 2, "an assertion"),
        (odd(x), "could end a comment"),
    ):
        with pytest.raises(Exception, match=f"no C code can be generated for 'controller': .*{cause}"):
            solver_for({"x": x, "f": objective}).generate("refused.c")
    solver = solver_for({"x": x, "f": x**2})
    with pytest.raises(Exception, match="no option 'mex'"):
        solver.generate("refused.c", {"mex": True})
    with pytest.raises(Exception, match="Call `generate` on the solver itself"):
        solver.map(2).generate("refused.c")
    assert not list(tmp_path.iterdir())
