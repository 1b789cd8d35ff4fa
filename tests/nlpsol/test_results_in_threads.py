"""`stats` and `last_solution` of a solver that several threads use."""

import threading
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import pytest
from front_models import HS71, Watcher, assert_close, assert_same_outputs, build, hs71

PATIENCE = 30  # seconds


def read(solver):
    return solver.stats()["return_status"], solver.last_solution()


def test_results_stay_readable_while_another_thread_solves():
    inside, release, watcher = threading.Event(), threading.Event(), Watcher()
    solver = build(hs71(), {"iteration_callback": watcher})
    result = solver(**HS71)
    watcher.react = lambda count: inside.set() or not release.wait(PATIENCE)
    with ThreadPoolExecutor(2) as pool:
        other = pool.submit(solver, **HS71 | {"p": [2, 1]})
        try:
            assert inside.wait(PATIENCE)
            readings = read(solver), pool.submit(read, solver).result()
        finally:
            release.set()
        other.result()
    for status, solution in readings:
        assert status == "Solve_Succeeded"
        assert_same_outputs(solution, result)


def test_each_thread_reads_its_own_last_call():
    solver = build(hs71())
    result = solver(**HS71)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(solver, **HS71 | {"x0": float("nan")}).result()
        assert pool.submit(read, solver).result()[0] == "Invalid_Number_Detected"
        with pytest.raises(ValueError, match="Ill-posed"):
            pool.submit(solver, lbx=1, ubx=0).result()
        with pytest.raises(ValueError, match="the last was refused"):
            pool.submit(read, solver).result()
    assert solver.stats()["success"]
    assert_same_outputs(solver.last_solution(), result)


def test_the_threads_of_a_map_count_for_its_caller():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    solver = build({"x": x, "p": p, "f": (x - p) ** 2})
    solver(p=1)
    solver.map(2, "thread", 2)(p=5)
    assert_close(solver.last_solution()["x"], 5)
