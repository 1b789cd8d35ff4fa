"""Blocks of sweeps are shared among threads, which changes no bit and no count."""

import threading

import casadi as ca
import numpy as np
import pytest
from callbacks import Square
from solving import make, state_constrained_control

from lrambo_casadi._model import Scales
from lrambo_casadi._problem import kernel, threads
from lrambo_casadi._problem.graph import Graph
from lrambo_casadi._problem.products import ProductModel


@pytest.fixture
def runners(monkeypatch):
    """The threads that have run a kernel, on a machine with three cores where any work is worth sharing."""
    seen, run = set(), kernel.Kernel.run
    monkeypatch.setattr(threads, "LEAST_SHARE", 1e-12)
    monkeypatch.setattr(threads, "free_cores", lambda: 2)
    monkeypatch.setattr(kernel.Kernel, "run", lambda *both: seen.add(threading.get_ident()) or run(*both))
    return seen


def point_of(rows):
    x, p = ca.MX.sym("x", 6), ca.MX.sym("p")
    graph, at = Graph(ca.Function("nlp", [x, p], [ca.sumsqr(x), rows(x, p)]), {}), np.linspace(1, 2, 6)
    graph.begin(np.array([3.0]))
    jacobian = ca.Function("jacobian", [x, p], [ca.jacobian(rows(x, p), x)])(at, 3).full()
    model = ProductModel(graph)
    model.restart(Scales.none(graph.n, graph.m), np.zeros(0, int))
    return model.evaluate(at), jacobian


@pytest.mark.parametrize("directions", [5, 8, 11, 16])
def test_shared_sweeps_are_products_with_the_jacobian(runners, directions):
    point, jacobian = point_of(lambda x, p: ca.sin(p * x[1:]) * x[:-1])
    block = np.random.default_rng(0).normal(size=(directions, 6))
    for _ in range(2):
        assert point.forward(block) == pytest.approx(block @ jacobian.T)
        assert point.reverse(block[:, 1:]) == pytest.approx(block[:, 1:] @ jacobian)
    assert (len(runners) > 1) == (directions > 5)


def test_a_callback_stays_on_the_callers_thread(runners):
    square = Square()
    point, jacobian = point_of(lambda x, p: square(x[0]) * x)
    for _ in range(2):
        assert point.forward(np.ones((16, 6))) == pytest.approx(np.ones((16, 6)) @ jacobian.T)
    assert runners == {threading.get_ident()}


def test_a_solve_is_the_same_to_the_bit_and_leaves_no_thread(runners, monkeypatch):
    (nlp, arguments), traces, before = state_constrained_control(40), [], threading.active_count()
    for cores in (0, 2):
        monkeypatch.setattr(threads, "free_cores", lambda cores=cores: cores)
        solver = make(nlp, kkt="seminormal")
        x, stats = solver(**arguments)["x"].full(), solver.stats()
        traces.append((x.tobytes(), stats["n_forward_sweeps"], stats["n_reverse_sweeps"]))
        assert stats["success"] and (len(runners) > 1) == (cores > 0)
    assert traces[0] == traces[1] and threading.active_count() == before


def test_without_a_thread_to_be_had_the_sweeps_run_in_turn(runners, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    point, jacobian = point_of(lambda x, p: ca.sin(p * x))
    for _ in range(2):
        assert point.forward(np.ones((16, 6))) == pytest.approx(np.ones((16, 6)) @ jacobian.T)
    assert runners == {threading.get_ident()}
