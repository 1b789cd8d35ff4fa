import copy
import gc
import weakref

import casadi as ca
import numpy as np
import pytest
from front_models import HS71, Watcher, assert_close, assert_same_outputs, build, hs71

STEP = 1e-4
SWEEP = np.array([[1, 1.2, 1.4, 1.6], [1, 1.02, 1.04, 1.06]])


def embed(solver):
    p = ca.MX.sym("p", 2)
    return ca.Function("outer", [p], [solver(**HS71 | {"p": p})["x"]])


def central_differences(function, point):
    steps = STEP * np.eye(len(point))
    return np.hstack(
        [(function(point + step) - function(point - step)).full() / (2 * STEP) for step in steps]
    )


def assert_both_modes_match_differences(argument, outputs, point):
    expected = central_differences(ca.Function("values", [argument], [outputs]), np.array(point, dtype=float))
    forward = ca.jtimes(outputs, argument, ca.DM.eye(argument.numel()))
    reverse = ca.jtimes(outputs, argument, ca.DM.eye(outputs.numel()), True).T
    jacobians = ca.Function("jacobians", [argument], [forward, reverse, ca.jacobian(outputs, argument)])
    for jacobian in jacobians(point):
        assert_close(jacobian, expected, 1e-3)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_derivatives_of_every_output_in_p_and_the_bounds(kind):
    v = ca.MX.sym("v", 5)
    arguments = {"p": v[:2], "lbx": v[2], "lbg": v[3:], "ubg": ca.vertcat(ca.inf, v[4])}
    result = build(hs71(kind))(**HS71 | arguments)
    assert_both_modes_match_differences(v, ca.vertcat(*result.values()), [1, 1, 1, 25, 40])


def test_derivatives_with_rows_as_bounds_and_a_matrix_parameter():
    x, p, v = ca.MX.sym("x", 1, 2), ca.MX.sym("p", 2, 2), ca.MX.sym("v", 4)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x @ p - 3), "g": ca.horzcat(p[0, 0] * x[0], x[1])}
    result = build(nlp, {"detect_simple_bounds": True})(p=ca.reshape(v, 2, 2), ubg=[1, 10])
    assert_both_modes_match_differences(v, ca.veccat(*result.values()), [1, 0.2, 0.1, 2])


def test_an_equality_with_a_zero_multiplier_still_binds():
    x, p, v = ca.SX.sym("x", 2), ca.SX.sym("p"), ca.MX.sym("v")
    solver = build({"x": x, "p": p, "f": ca.sumsqr(x), "g": x[0] + x[1] - p})
    slope = ca.Function("slope", [v], [ca.jacobian(solver(p=v, lbg=0, ubg=0)["x"], v)])
    assert_close(slope(0).T, [[0.5, 0.5]])


def test_derivatives_without_parameters_or_rows():
    x, v = ca.SX.sym("x", 2), ca.MX.sym("v", 2)
    result = build({"x": x, "f": ca.sumsqr(x - 1) + x[0] * x[1]})(ubx=v)
    assert_both_modes_match_differences(v, ca.vertcat(result["x"], result["f"]), [0.1, 5])


def test_second_derivatives_are_built_only_when_asked_for():
    solver = build(hs71())
    outer = embed(solver)
    outer([1, 1])
    assert "_sensitivity" not in vars(solver._node)
    outer.jacobian()
    assert "_sensitivity" in vars(solver._node)


@pytest.mark.parametrize("mode", [["serial"], ["thread", 2]])
def test_map(mode):
    ours, ipopt = build(hs71()), build(hs71(), solver="ipopt")
    arguments = HS71 | {"p": SWEEP}
    expected = ipopt.map(4)(**arguments)
    assert_same_outputs(ours.map(4, *mode)(**arguments), expected)
    assert_close(embed(ours).map(4, *mode)(SWEEP), expected["x"])


def test_positional_and_many_column_calls():
    solver = build(hs71())
    expected = build(hs71(), solver="ipopt")(**HS71 | {"p": SWEEP})
    assert_close(solver(*[(HS71 | {"p": SWEEP}).get(name, 0) for name in ca.nlpsol_in()])[0], expected["x"])


@pytest.mark.parametrize(
    "derive",
    [
        lambda outer: outer,
        lambda outer: outer.expand(),
        lambda outer: outer.map(2),
        lambda outer: outer.factory("slope", ["i0"], ["jac:o0:i0"]),
    ],
)
def test_a_solver_lives_as_long_as_a_graph_uses_it(derive):
    kept = build(hs71())
    expected = derive(embed(kept))([1, 1])
    solver = build(hs71())
    node, graph = weakref.ref(solver._node), derive(embed(solver))
    del solver
    gc.collect()
    assert_close(graph([1, 1]), expected)
    del graph, kept
    gc.collect()
    assert node() is None


@pytest.mark.parametrize(
    "derive",
    [
        lambda solver: solver.expand(),
        lambda solver: solver.slice("part", list(range(8)), [1]),
        lambda solver: solver.factory("curvature", solver.name_in(), ["hess:f:p:p"]),
    ],
)
def test_functions_made_from_a_solver_outlive_it(derive):
    kept, orphan = build(hs71()), derive(build(hs71()))
    gc.collect()
    assert_same_outputs(orphan(**HS71), derive(kept)(**HS71))


def test_a_value_and_its_derivatives_share_one_solve():
    watcher, p = Watcher(), ca.MX.sym("p", 2)
    solver = build(hs71(), {"iteration_callback": watcher})
    f = solver(**HS71 | {"p": p})["f"]
    ca.Function("all", [p], [f, *ca.hessian(f, p)])([1, 1])
    assert len(watcher.seen) == solver.stats()["iter_count"] + 1


def test_call_on_sx():
    p, solver = ca.SX.sym("p", 2), build(hs71())
    assert_close(ca.Function("outer", [p], [solver(**HS71 | {"p": p})["f"]])([1, 1]), 17.0140173)


def test_a_solver_that_its_callback_refers_to_is_collected():
    watcher = Watcher()
    watcher.solver = build(hs71(), {"iteration_callback": watcher})
    alive = weakref.ref(watcher.solver._runner)
    del watcher
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_has_its_own_statistics(duplicate):
    solver = build(hs71())
    expected = solver(**HS71)
    other = duplicate(solver)
    assert_same_outputs(other(**HS71), expected)
    other(**HS71 | {"p": float("nan")})
    assert (solver.stats()["success"], other.stats()["success"]) == (True, False)


def test_what_python_cannot_do_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(RuntimeError, match="Use pickle"):
        build(hs71()).save("solver")
    assert not list(tmp_path.iterdir())
