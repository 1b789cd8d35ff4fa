"""Every choice as a user meets it: one table of problems, both hosts, and the refusals."""

import pickle

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from alternative_models import PROBLEMS, build
from callbacks import Square

import lrambo_casadi
import pyomo_plugin  # noqa: F401 - registers the solver
from lrambo_casadi._options.declaration import DECLARATIONS, parse_options

STORED = ("zedisdead", "rangespace", "nullspace")
CHOICES = [
    "kkt=direct",
    "kkt=seminormal",
    "kkt=stored",
    *(
        f"kkt={kkt} jacobian_update={name}"
        for kkt in STORED
        for name in ("adjoint_broyden", "tr1", "tr1_adjoint")
    ),
    *(f"kkt={kkt} hessian={name}" for kkt in ("auto", *STORED) for name in ("lbfgs", "sr1", "bfgs")),
    *(
        f"kkt={kkt} {setting}"
        for kkt in ("direct", "seminormal", "zedisdead")
        for setting in ("merit=l1", "merit=primal_dual", "line_search=backtracking")
    ),
    "hessian=lsr1",
    "hessian=exact",
    "barrier_start=no",
    *(f"barrier_start=yes hessian={name}" for name in ("lsr1", "exact", "bfgs")),
    "hessian=exact merit=l1 line_search=backtracking",
    "kkt=seminormal hessian=lbfgs",
    "mixed_update=secant",
    "mixed_update=secant hessian=lbfgs",
    "cholesky_update=givens",
    "initial_gamma=one",
    "initial_gamma=estimate",
    "preset=thesis",
    "preset=thesis initial_gamma=estimate memory=3 cholesky_update=givens",
]


def read(choice):
    return dict(pair.split("=") for pair in choice.split())


def test_the_table_holds_every_alternative():
    tried = {pair for choice in CHOICES for pair in choice.split()}
    for name, declaration in DECLARATIONS.items():
        words = getattr(declaration.metadata["domain"], "words", ())
        assert (
            name in ("scaling", "native_code", "derivatives")
            or {f"{name}={word}" for word in words[1:]} <= tried
        )


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("choice", CHOICES)
def test_every_choice_solves_the_table(choice, problem):
    nlp, arguments, optimum = PROBLEMS[problem]
    solver = build(nlp, **read(choice))
    answer = solver(**arguments)
    stats = solver.stats()
    assert stats["success"] and float(answer["f"]) == pytest.approx(optimum, abs=1e-5)
    assert (stats["n_call_nlp_jac_g"] > 0) == (stats["kkt"] == "direct")
    gradient = ca.gradient(nlp["f"] + ca.dot(answer["lam_g"], nlp["g"]), nlp["x"]) + answer["lam_x"]
    assert np.abs(ca.Function("residual", [nlp["x"]], [gradient])(answer["x"]).full()).max() < 1e-5


def test_no_choice_runs_as_another():
    x, traces = ca.SX.sym("x", 12), {}
    objective = 100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x)
    nlp = {"x": x, "f": objective, "g": x[:5] * x[5:10] + ca.sin(x[2:7])}
    for choice in CHOICES:
        if choice == "barrier_start=no":  # `auto` decides the same on so small a problem
            continue
        solver = build(nlp, max_iter=12, **read(choice))
        answers = [solver(x0=np.linspace(low, 2, 12), lbx=-100, lbg=1, ubg=1)["x"] for low in (-1, -3, 1)]
        # Methods that agree in exact arithmetic still differ in their last digits.
        assert traces.setdefault(ca.vcat(answers).full().tobytes(), choice) == choice


@pytest.mark.parametrize("choice", ["preset=thesis", *(f"kkt={kkt}" for kkt in STORED)])
def test_an_infeasible_problem_is_reported(choice):
    x = ca.SX.sym("x", 2)
    solver = build({"x": x, "f": x[0], "g": ca.vertcat(ca.sumsqr(x), ca.sum1(x))}, **read(choice))
    solver(x0=[1, 0], lbg=[0, 3], ubg=[1, 4])
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"


@pytest.mark.parametrize(
    "choice", ["preset=thesis", "kkt=nullspace hessian=sr1", "kkt=zedisdead jacobian_update=tr1"]
)
def test_calls_and_pickled_copies_repeat_the_solve(choice):
    nlp, arguments, _ = PROBLEMS["hs71"]
    solver = build(nlp, **read(choice))
    first = solver(**arguments)["x"].full()
    assert np.array_equal(solver(**arguments)["x"].full(), first)
    assert np.array_equal(pickle.loads(pickle.dumps(solver))(**arguments)["x"].full(), first)


@pytest.mark.parametrize("choice", ["preset=thesis", "kkt=rangespace jacobian_update=tr1", "hessian=bfgs"])
def test_kept_memory_survives_a_new_parameter(choice):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    solver = build({"x": x, "p": p, "f": ca.sum1(x), "g": ca.sumsqr(x) - p}, keep_memory=True, **read(choice))
    for radius in (1.0, 1.2, 3.0):
        answer = solver(x0=[-1, -0.5], p=radius**2, lbg=0, ubg=0)
        assert float(answer["f"]) == pytest.approx(-radius * 2**0.5, abs=1e-6)


@pytest.mark.parametrize("choice", ["preset=thesis", "kkt=zedisdead hessian=bfgs merit=primal_dual"])
def test_pyomo_takes_the_same_options(choice):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], initialize=2)
    model.cost = pyo.Objective(expr=(model.x[0] - 2) ** 2 + (model.x[1] - 1) ** 2)
    model.line = pyo.Constraint(expr=model.x[0] - 2 * model.x[1] == -1)
    model.ellipse = pyo.Constraint(expr=model.x[0] ** 2 / 4 + model.x[1] ** 2 <= 1)
    solver = pyo.SolverFactory("lrambo")
    pyo.assert_optimal_termination(solver.solve(model, options=read(choice)))
    assert pyo.value(model.cost) == pytest.approx(PROBLEMS["hs14"][2], abs=1e-6)
    with pytest.raises(ValueError, match="no effect"):
        solver.solve(model, options={"jacobian_update": "tr1"})


@pytest.mark.parametrize(
    ("choice", "reason"),
    [
        ("jacobian_update=tr1", "no effect with kkt=auto"),
        ("kkt=direct jacobian_update=adjoint_broyden", "no effect with kkt=direct"),
        ("kkt=seminormal jacobian_update=tr1", "no effect with kkt=seminormal"),
        ("kkt=direct cholesky_update=givens", "no effect with kkt=direct"),
        ("kkt=zedisdead mixed_update=secant", "no effect with kkt=zedisdead"),
        ("hessian=bfgs memory=5", "keeps no pairs"),
        ("hessian=sr1 kkt=seminormal", "limited-memory Hessian"),
        ("hessian=bfgs cholesky_update=givens", "limited-memory Hessian"),
        *(
            (f"preset=thesis {setting}", f"{setting} contradicts preset=thesis")
            for setting in (
                "kkt=direct",
                "hessian=lbfgs",
                "merit=l1",
                "line_search=backtracking",
                "mixed_update=secant",
                "scaling=gradient",
            )
        ),
    ],
)
def test_a_senseless_combination_is_refused_at_construction(choice, reason):
    with pytest.raises(ValueError, match=reason):
        build(PROBLEMS["hs14"][0], **read(choice))


def test_what_options_imply():
    thesis = parse_options(read("preset=thesis kkt=auto initial_gamma=auto"))
    assert (thesis.kkt, thesis.memory, thesis.initial_gamma, thesis.scaling) == (
        "seminormal",
        4,
        "one",
        "none",
    )
    assert parse_options(read("preset=thesis memory=9")).memory == 9
    assert parse_options(read("kkt=auto cholesky_update=givens")).kkt == "seminormal"
    assert parse_options(read("hessian=sr1")).kkt == "direct"


def test_ipopts_history_length_does_not_stop_a_dense_hessian():
    options = {"ipopt.limited_memory_max_history": 5, "lrambo.hessian": "bfgs"}
    with pytest.warns(UserWarning, match="limited_memory_max_history"):
        lrambo_casadi.nlpsol("s", "lrambo", PROBLEMS["hs14"][0], options)


def huge(n, m):
    x = ca.MX.sym("x", n)
    return {"x": x, "f": ca.sumsqr(x), "g": x[:m] ** 3}


@pytest.mark.parametrize(
    ("choice", "rows"),
    [
        ("hessian=sr1", 1),
        ("hessian=bfgs", 1),
        ("kkt=nullspace", 1),
        ("kkt=zedisdead", 10**4),
        ("kkt=rangespace", 10**4),
    ],
)
def test_a_dense_option_is_refused_with_the_memory_it_would_need(choice, rows):
    with pytest.raises(ValueError, match=rf"{choice} .* would need [\d,.]+ GiB.* Use (kkt|hessian)="):
        build(huge(200_000, rows), **read(choice))


@pytest.mark.parametrize("choice", ["kkt=seminormal", "preset=thesis"])
def test_a_hopeless_factor_is_refused_before_the_first_iteration(choice):
    solver = build(huge(200_000, 200_000), **read(choice))
    with pytest.raises(ValueError, match=r"200000 working rows would need [\d,.]+ GiB"):
        solver(lbg=1, ubg=1)


def test_zedisdead_stores_no_null_space():
    solver = build(huge(100_000, 2), kkt="zedisdead")
    assert float(solver(x0=2, lbg=1, ubg=1)["f"]) == pytest.approx(2)


@pytest.mark.parametrize(("rows", "method"), [(100, "seminormal"), (20_000, "direct")])
def test_auto_avoids_a_factor_that_would_be_refused(rows, method, monkeypatch):
    monkeypatch.setattr("lrambo_casadi._engine.method.jacobian_is_costly", lambda graph, entries: True)
    solver = build(huge(20_000, rows), max_iter=0)
    solver(x0=2, lbg=1, ubg=1)
    assert solver.stats()["kkt"] == method


def test_primal_dual_is_refused_without_second_derivatives():
    x, square = ca.MX.sym("x"), Square()
    nlp = {"x": x, "f": x, "g": square(x)}
    assert float(build(nlp, merit="l1")(x0=-2, ubg=1)["f"]) == pytest.approx(-1)
    with pytest.raises(ValueError, match="Hessian-vector products"):
        build(nlp, merit="primal_dual")
