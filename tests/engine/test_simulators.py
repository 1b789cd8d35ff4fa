"""Designs through a simulator, for which sweeps are the whole cost; and other solves from products."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import flat, kkt_errors, make

from lrambo_casadi import simulator
from lrambo_casadi._engine import curvature
from lrambo_casadi._problem.blocks.node import Node


class Network:
    """Bars with stiffnesses x between the nodes of a strip. It gives their strains, which are dependent."""

    def __init__(self, nodes):
        pairs = [(i, j) for j in range(1, nodes + 1) for i in range(max(0, j - 3), j)]
        self.bars = np.array([(np.eye(nodes + 1)[j] - np.eye(nodes + 1)[i])[1:] / (j - i) for i, j in pairs])
        self.load = np.random.default_rng(0).uniform(0, 2, nodes) / nodes
        self.inputs = self.outputs = len(pairs)
        self.sweeps = 0

    def move_to(self, x):
        self.response = self.bars @ np.linalg.inv(self.bars.T * x @ self.bars)
        self.strains, self.sweeps = self.response @ self.load, self.sweeps + 1
        return self.strains

    def forward(self, seeds):
        self.sweeps += len(seeds)
        return -(seeds * self.strains) @ self.bars @ self.response.T

    def reverse(self, seeds):
        self.sweeps += len(seeds)
        return -self.strains * (seeds @ self.response @ self.bars.T)

    def wrapped(self, both=True):
        return simulator(
            self.move_to,
            inputs=self.inputs,
            outputs=self.outputs,
            forward=(lambda _, v: self.forward(v.T).T) if both else None,
            reverse=lambda _, w: self.reverse(w.T).T,
            batched=True,
        )


LIMITS = dict(x0=5, lbx=0.05, ubx=20, lbg=-1, ubg=1)


def design(network, function, **options):
    """The statistics and the sweeps of a solve whose answer has been checked."""
    x = ca.MX.sym("x", network.inputs)
    nlp = dict(x=x, f=ca.sum1(x + x**2 / 10), g=function(x))
    solver = make(nlp, **options)
    answer, sweeps = flat(solver(**LIMITS)), network.sweeps
    assert solver.stats()["success"] and max(kkt_errors(nlp, answer, **LIMITS)) < 1e-5
    return solver, sweeps


@pytest.mark.parametrize("wrap", [Network.wrapped, Node])
def test_auto_stores_the_rows_of_a_simulator_or_a_callback_and_repeats_itself(wrap):
    network = Network(40)
    solver, sweeps = design(network, _alive := wrap(network))
    stats = solver.stats()
    assert stats["kkt"] == "stored" and stats["n_call_nlp_jac_g"] == 0
    assert sweeps < 0.5 * stats["iter_count"] * network.outputs
    solver(**LIMITS)
    assert solver.stats()["iterations"] == stats["iterations"]


def test_the_semi_normal_step_solves_dependent_rows():
    network = Network(40)
    solver, _ = design(network, network.wrapped(), kkt="seminormal")
    assert solver.stats()["kkt"] == "seminormal"


def test_a_stabilised_step_spends_no_sweeps_on_the_residual_that_it_leaves_anyway():
    """The least conductances that keep a heated plate cool. Accurate steps take twice the sweeps."""
    k, sweeps = 14, []
    step, same = np.diff(np.eye(k + 2))[1:-1].T, np.eye(k)
    edges = np.vstack([np.kron(step, same), np.kron(same, step)])
    load = np.outer(np.linspace(1, 5, k), np.linspace(2, 1, k)).ravel() / k**2

    def counted(result):
        sweeps.append(1)
        return result

    def heat(x):
        at.inverse = np.linalg.inv(edges.T * x @ edges)
        at.drop = edges @ (at.inverse @ load)
        return counted(at.inverse @ load)

    at, x = SimpleNamespace(), ca.MX.sym("x", len(edges))
    plate = simulator(
        heat,
        inputs=len(edges),
        outputs=k * k,
        forward=lambda _, v: counted(-at.inverse @ (edges.T @ (at.drop * v))),
        reverse=lambda _, w: counted(-at.drop * (edges @ (at.inverse @ w))),
    )
    solver = make(dict(x=x, f=ca.sum1(x + x**2 / 10), g=plate(x)), kkt="seminormal")
    solver(x0=5, lbx=0.1, ubx=20, ubg=0.2)
    assert solver.stats()["success"] and len(sweeps) < 4200


def test_with_one_product_auto_takes_jacobians_and_tries_no_hessian(monkeypatch):
    monkeypatch.setattr(curvature, "sampled_row_length", lambda *_: pytest.fail("it sampled the Hessian"))
    network = Network(15)
    assert design(network, network.wrapped(both=False))[0].stats()["kkt"] == "direct"


@pytest.mark.parametrize(("seconds", "hessian"), [(1e9, "exact"), (1e3, "lsr1")])
def test_no_hessian_is_built_past_the_time_limit(seconds, hessian, monkeypatch):
    monkeypatch.setattr(curvature, "OPERATIONS_PER_SECOND", 1.0)
    x = ca.SX.sym("x", 30)
    solver = make(dict(x=x, f=100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x)), max_cpu_time=seconds)
    solver(x0=-1.2)
    assert solver.stats()["success"] and (solver.stats()["n_call_nlp_hess_l"] > 0) == (hessian == "exact")


@pytest.mark.parametrize("kkt", ["seminormal", "stored"])
@pytest.mark.parametrize("steps", [20, 120])
def test_a_forward_sweep_survives_the_root_of_an_empty_tank(steps, kkt):
    """The longer chain is swept by banded solves."""
    level, inflow = ca.SX.sym("level"), ca.SX.sym("inflow")
    step = ca.Function("step", [level, inflow], [level + (inflow - ca.sqrt(level) / 2) * 2 / steps])
    inflows, first = ca.MX.sym("inflows", steps), ca.MX.sym("first")
    levels = step.mapaccum(steps)(first, inflows.T).T
    nlp = dict(x=inflows, p=first, f=ca.sumsqr(levels - 0.5) + ca.sumsqr(inflows) / 10, g=levels[4::5])
    solver, limits = make(nlp, kkt=kkt), dict(x0=0.5, lbx=0.01, ubx=2, ubg=0.4)
    answer = flat(solver(p=0, **limits))
    assert solver.stats()["success"]
    assert_allclose(answer["x"], flat(solver(p=1e-20, **limits))["x"], atol=1e-4)


@pytest.mark.parametrize("rows", [0, 2])
def test_a_large_simulator_with_few_rows_needs_no_pattern(rows):
    n = 4000
    x = ca.MX.sym("x", n)
    y = simulator(
        np.sinh, inputs=n, outputs=n, forward=lambda x, v: np.cosh(x) * v, reverse=lambda x, w: np.cosh(x) * w
    )(x)
    solver = make(dict(x=x, f=ca.sumsqr(y - 1), g=y[:rows, :]))
    answer = flat(solver(ubg=0.5))
    assert solver.stats()["success"] and solver.stats()["n_call_nlp_jac_g"] == 0
    assert_allclose(np.sinh(answer["x"]), np.where(np.arange(n) < rows, 0.5, 1), atol=1e-6)


def test_limits_that_no_design_meets_are_reported():
    network = Network(12)
    x = ca.MX.sym("x", network.inputs)
    solver = make(dict(x=x, f=ca.sum1(x), g=network.wrapped()(x)), max_iter=500)
    solver(x0=1, lbx=0.05, ubx=2, lbg=-0.01, ubg=0.01)
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
