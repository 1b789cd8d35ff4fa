"""Options written for Ipopt keep their meaning in nlpsol. The real Ipopt is the reference."""

import pickle
import warnings
from pathlib import Path

import casadi as ca
import pytest
from front_models import (
    HS71,
    QUIET,
    Watcher,
    assert_close,
    assert_matches_ipopt,
    assert_same_outputs,
    build,
    hs71,
)

import lrambo_casadi
from lrambo_casadi._nlpsol.settings import read_settings


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def iterations(options, solver="ipopt"):
    function = ca.nlpsol("s", solver, hs71(), QUIET | options)
    function(**HS71)
    return function.stats()["iter_count"]


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 1),
        ({"ipopt.max_iter": 3}, 3),
        ({"ipopt.option_file_name": "other.opt"}, 2),
        ({"ipopt.option_file_name": "other.opt", "ipopt.max_iter": 3}, 3),
    ],
)
def test_precedence_of_option_files(options, count):
    Path("ipopt.opt").write_text("max_iter 1\n")
    Path("other.opt").write_text("max_iter 2\nmax_iter 4\n")
    with lrambo_casadi.register_as_ipopt():
        ours = iterations(options)
    assert ours == iterations(options) == count


def test_our_own_name_reads_only_a_named_file(registered):
    Path("ipopt.opt").write_text("max_iter 1\n")
    assert iterations({"ipopt.option_file_name": "ipopt.opt"}, "lrambo") == 1 < iterations({}, "lrambo")


def test_a_pickle_keeps_what_the_file_said():
    Path("other.opt").write_text("max_iter 2\nwarm_start_init_point no\n")
    stored = pickle.dumps(build(hs71(), {"ipopt.option_file_name": "other.opt"}))
    Path("other.opt").unlink()
    settings = pickle.loads(stored)._runner.settings
    assert (settings.method.max_iter, settings.ipopt.warm_start) == (2, False)


def test_an_unknown_option_is_refused_under_ipopts_name():
    with lrambo_casadi.register_as_ipopt(), pytest.raises(RuntimeError, match="Did you mean 'max_iter'"):
        iterations({"ipopt.max_itr": 3})


def test_an_ignored_option_is_named_once_in_a_process():
    with warnings.catch_warnings(record=True) as caught, lrambo_casadi.register_as_ipopt():
        warnings.simplefilter("always")
        for _ in range(3):
            iterations({"ipopt.mu_init": 0.1, "ipopt.resto.tol": 1.0})
    assert [str(each.message).split(": ")[-1] for each in caught] == ["ipopt.mu_init, ipopt.resto.tol."]


def test_output_file_gets_every_solve_of_its_solver(capfd):
    Path("run.txt").write_text("stale")
    solver = build(hs71(), {"ipopt.output_file": "run.txt"})
    for _ in range(2):
        solver(**HS71)
    text, count = Path("run.txt").read_text(), solver.stats()["iter_count"]
    assert text.count(f"Number of Iterations....: {count}\n") == 2 and "stale" not in text
    last = next(line for line in text.splitlines() if line.startswith(f"{count:4d} "))
    assert_close(float(last.split()[1]), 17.0140173)
    assert capfd.readouterr().out == ""
    options = {"output_file": "run.txt", "file_append": "yes", "file_print_level": 3}
    build(hs71(), {"ipopt": options})(**HS71)
    added = Path("run.txt").read_text().removeprefix(text)
    assert added.count("EXIT: Optimal Solution Found.") == 1 and "inf_pr" not in added


def test_output_file_that_cannot_be_written():
    with pytest.raises(RuntimeError, match=r"output_file .*run\.txt' cannot be written"):
        build(hs71(), {"ipopt.output_file": "nowhere/run.txt"})(**HS71)


@pytest.mark.parametrize(("answer", "kept"), [("yes", True), ("no", False)])
def test_warm_start_can_be_switched_off(monkeypatch, answer, kept):
    solver, requests = build(hs71(), {"ipopt.warm_start_init_point": answer}), []
    engine = solver._runner._engine
    solve = engine.solve
    monkeypatch.setattr(engine, "solve", lambda request, **rest: requests.append(request) or solve(request))
    solver(**HS71, lam_g0=1)
    assert requests[0].lam_g0.all() == kept


def test_statistics_within_the_iteration_callback():
    seen = []
    watcher = Watcher(lambda count: seen.append(solver.stats()["iterations"]["obj"]) or 0)
    solver = build(hs71(), {"iteration_callback": watcher})
    solver(**HS71)
    history = solver.stats()["iterations"]["obj"]
    assert seen == [history[: count + 1] for count in range(len(history))]


def own_derivatives():
    ipopt = build(hs71(), solver="ipopt")
    names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
    return {option: ipopt.get_function(name) for option, name in names.items()}


@pytest.mark.filterwarnings("error")
def test_own_derivatives_are_accepted_and_pickled():
    solver = pickle.loads(pickle.dumps(build(hs71(), own_derivatives())))
    assert_same_outputs(solver(**HS71), build(hs71(), solver="ipopt")(**HS71))


def test_own_derivatives_of_the_wrong_form():
    given = own_derivatives()
    with pytest.raises(RuntimeError, match=r"'hess_lag' must map \(x, p, lam_f, lam_g\)"):
        build(hs71(), {"hess_lag": given["jac_g"]})
    with pytest.raises(RuntimeError, match="'jac_g', 'g' is 1x1, and the model needs 2x1"):
        build(hs71(), {"jac_g": given["grad_f"]})


def disc():
    """The maximum, at x = (1, 1) for p = 1, lies on the row and on an upper bound."""
    x, p = ca.MX.sym("x", 2), ca.MX.sym("p")
    return {"x": x, "p": p, "f": x[0] + 2 * p * x[1], "g": ca.sumsqr(x)}


@pytest.mark.parametrize("options", [{}, {"bound_consistency": True}])
def test_a_negative_factor_maximises_with_ipopts_signs(options):
    inputs = {"x0": 0.1, "p": 1, "ubx": [5, 1], "ubg": 2}
    result = assert_matches_ipopt(disc(), inputs, {"ipopt.obj_scaling_factor": -1})
    solver = build(disc(), options | {"ipopt.obj_scaling_factor": -10})
    assert_same_outputs(solver(**inputs), result)
    assert_close(ca.vertcat(result["f"], result["lam_g"], result["lam_x"]).T, [[3, -0.5, 0, -1]])


@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_sensitivities_of_a_maximum(direction):
    data = ca.MX.sym("data", 3)
    solver = build(disc(), {"ipopt.obj_scaling_factor": -1})
    best = solver(x0=0.1, p=data[0], ubx=ca.vertcat(5, data[1]), ubg=data[2])["f"]
    slopes = ca.gradient(best, data).T if direction == "reverse" else ca.jtimes(best, data, ca.DM.eye(3))
    assert_close(ca.Function("slopes", [data], [slopes])([1, 1, 2]), [[2, 1, 0.5]])


class Counting(ca.Callback):
    """Passes its calls on to a Function."""

    def __init__(self, function):
        super().__init__()
        self.function, self.calls = function, 0
        self.construct("counting", {})

    def get_n_in(self):
        return self.function.n_in()

    def get_n_out(self):
        return self.function.n_out()

    def get_sparsity_in(self, index):
        return self.function.sparsity_in(index)

    def get_sparsity_out(self, index):
        return self.function.sparsity_out(index)

    def eval(self, arguments):
        self.calls += 1
        return self.function.call(arguments)


@pytest.mark.parametrize("name", ["grad_f", "jac_g", "hess_lag"])
@pytest.mark.parametrize("detect_simple_bounds", [False, True])
def test_an_own_derivative_is_used(name, detect_simple_bounds):
    given = Counting(own_derivatives()[name])
    solver = build(hs71(), {name: given, "detect_simple_bounds": detect_simple_bounds})
    assert_close(solver(**HS71)["f"], 17.0140173)
    assert given.calls > 0


@pytest.mark.parametrize(
    ("name", "options", "tol"),
    [
        ("lrambo", {}, 1e-7),
        ("ipopt", {}, 1e-8),
        ("ipopt", {"ipopt.tol": 1e-5}, 1e-5),
        ("ipopt", {"lrambo.tol": 1e-6}, 1e-6),
    ],
)
def test_under_ipopts_name_the_default_tolerance_is_ipopts(name, options, tol):
    assert read_settings(options, as_ipopt=name == "ipopt").method.tol == tol
