import pickle
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

from lrambo_casadi import compare
from lrambo_casadi._compare.attempt import attempt
from lrambo_casadi._compare.isolation import Isolation

pytestmark = pytest.mark.usefixtures("jobs")


def test_three_solvers_agree(disc, capsys):
    comparison = compare(**disc)
    ours, exact, limited = comparison.rows
    assert [row["solver"] for row in comparison.rows] == ["lrambo", "ipopt", "ipopt-lbfgs"]
    for row in comparison.rows:
        assert row["success"] and row["objective"] == pytest.approx(1.6, abs=1e-6)
        assert row["violation"] < 1e-6 and row["optimality_error"] < 1e-6
        assert row["evaluations"] >= row["iterations"] > 0 and row["build_time"] > 0 < row["solve_time"]
        assert f"{row['objective']:#.9g}" in str(comparison)
    assert exact["hessians"] > 0 == limited["hessians"] and 0 < ours["hessians"] < ours["iterations"]
    assert ours["sweeps"] > 0 and exact["sweeps"] is None
    assert comparison.remarks == ["lrambo, ipopt and ipopt-lbfgs reached the same solution."]
    assert "[2/3] Running ipopt ... Solve_Succeeded" in capsys.readouterr().out
    assert pickle.loads(pickle.dumps(comparison)).rows == comparison.rows


def test_false_claim_is_measured_and_differences_are_named(disc, monkeypatch):
    def run(self, job):
        result = attempt(job)
        wrong = replace(result.point, x=np.array([0.8, 1.0]), lam_g=np.array([2.0]))
        return replace(result, point=wrong) if job.plugin == "ipopt" else result

    monkeypatch.setattr(Isolation, "run", run)
    comparison = compare(**disc, solvers=["lrambo", "ipopt"])
    row = comparison.rows[1]
    assert [row["objective"], row["violation"], row["optimality_error"]] == pytest.approx(
        [1.44, 0.64 / 1.64, 1]
    )
    assert len(comparison.remarks) == 1 and comparison.remarks[0].startswith("ipopt reports success, but")
    named = {each["quantity"]: (each["name"], each["difference"]) for each in comparison.differences}
    assert named["variable"] == ("north", pytest.approx(0.4))
    assert named["constraint multiplier"] == ("g[0]", pytest.approx(4 / 3))


@pytest.mark.parametrize(
    ("tilt", "remark"), [(0.1, "different local solutions. Best first"), (0, "with the same objective")]
)
def test_different_local_solutions(tilt, remark, monkeypatch):
    def run(self, job):
        start = np.array([-2.0 if job.plugin == "ipopt" else 1.1])
        return attempt(replace(job, request=replace(job.request, x0=start)))

    monkeypatch.setattr(Isolation, "run", run)
    x = ca.SX.sym("x")
    [found] = compare({"x": x, "f": (x**2 - 1) ** 2 + tilt * x}, solvers=["lrambo", "ipopt"]).remarks
    assert remark in found and (not tilt or found.index("ipopt") < found.index("lrambo"))


def test_barrier_offset_is_no_different_solution():
    x = ca.SX.sym("x", 2000)
    comparison = compare({"x": x, "f": ca.sumsqr(x)}, x0=1, lbx=0, solvers=["lrambo", "ipopt"])
    assert comparison.remarks == ["lrambo and ipopt reached the same solution."]


def test_failures_get_rows(disc):
    solvers = {
        "nonesuch": {},
        "typo": ("lrambo", {"hesian": "lbfgs"}),
        "ipopt": {"max_iter": 1},
        "lrambo": {},
        "sqpmethod": {"qpsol": "qrqp"},
    }
    comparison = compare(**disc, solvers=solvers)
    statuses = [row["status"] for row in comparison.rows]
    assert statuses == ["Error", "Error", "Maximum_Iterations_Exceeded", *["Solve_Succeeded"] * 2]
    assert comparison.rows[0]["objective"] is None and comparison.rows[2]["optimality_error"] > 1e-3
    assert "no solver called 'nonesuch'" in str(comparison) and "Did you mean 'hessian'" in str(comparison)
    assert {each["solver"] for each in comparison.differences} == {"sqpmethod"}


def test_options_reach_the_solvers_that_know_them(disc, jobs):
    options = {"tol": 1e-9, "hessian": "lbfgs", "mu_init": 0.5, "ipopt.max_iter": 77, "expand": True}
    solvers = {"lrambo": {"lrambo.tol": 1e-8}, "ipopt-lbfgs": {"tol": 1e-5}}
    comparison = compare(**disc, lam_g0=1, solvers=solvers, options=options, time_limit=np.inf)
    assert all(row["success"] for row in comparison.rows) and all(job.options["expand"] for job in jobs)
    assert jobs[0].options["lrambo"].items() >= {"tol": 1e-8, "hessian": "lbfgs", "max_iter": 77}.items()
    expected = {"tol": 1e-5, "mu_init": 0.5, "max_iter": 77, "warm_start_init_point": "yes"}
    assert jobs[1].options["ipopt"].items() >= expected.items()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [1, 2, 3]}, "'x0' must be one number, or numbers of the shape 2x1"),
        ({"x0": np.ones((2, 3))}, "'x0' must be"),
        ({"ubg": "one"}, "'ubg' must be"),
        ({"lbx": 1}, "east has the lower bound 1.0"),
        ({"tol": 1e-8}, "no argument 'tol'"),
        ({"solvers": "ipopt"}, "list of names"),
        ({"solvers": []}, "list of names"),
        ({"solvers": ["ipopt", "ipopt"]}, "twice"),
        ({"solvers": [("ipopt", {})]}, "use a dict"),
        ({"solvers": {"mine": "ipopt"}}, r"pair \(name, options\)"),
        ({"options": {"ipopt": 3}}, "must be a dict"),
        ({"time_limit": 0}, "above 0"),
        ({"nlp": ca.Opti()}, "leave out x0"),
    ],
)
def test_bad_input_is_refused_before_any_solve(disc, jobs, arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(**disc | arguments)
    assert not jobs
