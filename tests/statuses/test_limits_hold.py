"""Limits on memory and time are kept, and whatever ends a solve leaves its best point."""

import signal
import types

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.sparse import csc_matrix
from solving import flat, make, rosenbrock_chain

from lrambo_casadi import _limits
from lrambo_casadi._kkt.direct import libraries
from lrambo_casadi._problem.kernel import Kernel

N = 20_000
HUGE_JACOBIANS = {
    "dense rows first": lambda x: ca.vertcat(x[:7000] + ca.sumsqr(x), x[7000:] ** 2),
    "every third row": lambda x: ca.vec(ca.horzcat(x[::2] ** 2, x[1::2] * ca.sum1(x), ca.sin(x[::2])).T),
    "few rows among many": lambda x: ca.vertcat(ca.repmat(x**2, 20), x[:6000] * ca.sum1(x)),
    "one dense block": lambda x: ca.vertcat(x[:9000] ** 2, x[9000:] * ca.sum1(x[9000:])),
}


@pytest.mark.parametrize("name", HUGE_JACOBIANS)
def test_a_huge_jacobian_is_refused_before_it_is_built(name):
    x = ca.MX.sym("x", N)
    with pytest.raises(ValueError, match=r"entries in the Jacobian.*8 GiB. Use kkt=seminormal"):
        make(dict(x=x, f=ca.sumsqr(x), g=HUGE_JACOBIANS[name](x)), kkt="direct")


def test_one_dense_row_is_no_huge_jacobian():
    x = ca.MX.sym("x", N)
    make(dict(x=x, f=ca.sumsqr(x), g=ca.vertcat(ca.sum1(x), x[1:] ** 2)), kkt="direct")


def test_a_huge_hessian_is_refused_by_name_and_avoided_by_default():
    x = ca.MX.sym("x", N)
    nlp = dict(x=x, f=ca.sumsqr(x - 1) + ca.cosh(ca.sum1(x) / N))
    with pytest.raises(ValueError, match=r"entries in the Hessian.*8 GiB. Use hessian=lsr1"):
        make(nlp, hessian="exact")
    solver = make(nlp)
    solver()
    assert solver.stats()["success"] and solver.stats()["n_call_nlp_hess_l"] == 0


@pytest.fixture
def memory(monkeypatch):
    return lambda size: monkeypatch.setattr(_limits, "MAX_DENSE_BYTES", size)


def scattered_rows(n):
    """Four entries in each row, whose factor fills in."""
    rng, m, x = np.random.default_rng(0), n // 2, ca.MX.sym("x", n)
    places = np.repeat(np.arange(m), 4), rng.integers(n, size=4 * m)
    rows = ca.DM(csc_matrix((rng.normal(size=4 * m), places), shape=(m, n)))
    return dict(x=x, f=ca.sumsqr(x - 1), g=rows @ x)


def test_the_fill_of_a_factor_is_refused_with_the_point_kept(memory):
    memory(2**20)
    solver = make(scattered_rows(3000), kkt="direct")
    with pytest.raises(ValueError, match=r"sparse factor.*kkt=seminormal"):
        solver(x0=2, lbg=1, ubg=1)
    assert solver.stats()["return_status"] == "Insufficient_Memory"
    assert flat(solver.last_solution())["x"] == approx(np.full(3000, 2))


def test_a_thin_factor_fits_where_a_full_one_would_not(memory):
    memory(2**22)
    x = ca.MX.sym("x", 3000)
    solver = make(dict(x=x, f=ca.sumsqr(x - 1), g=ca.diff(x)), kkt="direct")
    solver(lbg=1, ubg=1)
    assert solver.stats()["success"]


def test_nothing_is_factored_at_build_time(monkeypatch):
    factored = []
    for library in (libraries.Lapack, libraries.Qdldl, libraries.Feral):
        monkeypatch.setattr(library, "factor", lambda *_: factored.append(True))
    for hessian in ("auto", "exact"):
        make(scattered_rows(1000), kkt="direct", hessian=hessian)
    assert not factored


def test_too_many_active_rows_leave_the_best_point(memory):
    memory(2**13)
    x = ca.SX.sym("x", 60)
    solver = make(dict(x=x, f=ca.sumsqr(x - 2), g=x**2), kkt="seminormal")
    with pytest.raises(ValueError, match=r"working rows.*kkt=direct"):
        solver(x0=0.5, ubg=1)
    assert solver.stats()["return_status"] == "Insufficient_Memory"
    assert float(solver.last_solution()["f"]) <= 60 * 1.5**2


def test_too_many_active_rows_leave_the_best_point_in_pyomo(memory):
    memory(2**13)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(60), initialize=0.5)
    model.f = pyo.Objective(expr=sum((x - 2) ** 2 for x in model.x.values()))
    model.rows = pyo.Constraint(range(60), rule=lambda m, i: m.x[i] ** 2 <= 1)
    with pytest.raises(ValueError, match="working rows") as raised:
        pyo.SolverFactory("lrambo").solve(model, options={"kkt": "seminormal"})
    assert raised.value.results.solver.return_status == "Insufficient_Memory"
    assert model.f() <= 60 * 1.5**2


@pytest.fixture
def evaluations(monkeypatch):
    """A clock on which each evaluation of the model takes a second, and nothing else takes time."""
    done, run = [], Kernel.run
    monkeypatch.setattr(Kernel, "run", lambda *arguments: done.append(True) or run(*arguments))
    clock = types.SimpleNamespace(perf_counter=done.__len__, process_time=done.__len__)
    monkeypatch.setattr(_limits, "time", clock)
    return done


@pytest.mark.parametrize(
    ("option", "status"),
    [("max_wall_time", "Maximum_WallTime_Exceeded"), ("max_cpu_time", "Maximum_CpuTime_Exceeded")],
)
def test_a_time_limit_holds_from_the_first_iterate_on(kkt, evaluations, option, status):
    nlp, arguments = rosenbrock_chain(10)
    overruns = []
    for limit in range(7, 45, 3):
        solver = make(nlp, kkt=kkt, **{option: limit})
        evaluations.clear()
        answer = flat(solver(**arguments))
        assert solver.stats()["return_status"] == status
        assert np.isfinite(answer["f"]).all()
        overruns.append(len(evaluations) - limit)
    assert max(overruns) <= 3


class Interrupting(ca.Callback):
    """The right side of a differential equation, during which Ctrl-C is pressed once."""

    def __init__(self):
        super().__init__()
        self.calls_left = -1
        self.construct("slope", {"enable_fd": True})

    def eval(self, arguments):
        self.calls_left -= 1
        if self.calls_left == 0:
            signal.raise_signal(signal.SIGINT)
        return [-arguments[0]]


@pytest.mark.parametrize("plugin", ["cvodes", "idas", "rk", "collocation"])
def test_ctrl_c_within_an_integrator_ends_the_solve(kkt, plugin):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    slope, state, x = Interrupting(), ca.MX.sym("state"), ca.MX.sym("x")
    options = {"number_of_finite_elements": 2} if plugin in ("rk", "collocation") else {}
    flow = ca.integrator("flow", plugin, {"x": state, "ode": slope(state)}, 0, 0.01, options)
    solver = make(dict(x=x, f=(flow(x0=x)["xf"] - 1) ** 2), kkt=kkt, tol=1e-4)
    try:
        solver(x0=3)
        slope.calls_left = -slope.calls_left // 2
        with pytest.raises(KeyboardInterrupt):
            solver(x0=3)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert solver.stats()["return_status"] == "User_Requested_Stop"
    assert np.isfinite(float(solver.last_solution()["f"]))
