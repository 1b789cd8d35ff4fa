"""`lrambo_casadi.simulator`, as a CasADi Function and in a solve."""

import copy
import gc
import pickle
import weakref

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lrambo_casadi
from lrambo_casadi import simulator

A = np.array([[1.0, 2.0, 0.5], [0.0, 1.0, 3.0]])
QUIET = {"print_time": False, "lrambo": {"print_level": 0}}


def value(x):
    return A @ x**3


def forward(x, v):
    return (A * 3 * x**2) @ v


def reverse(x, w):
    return (A * 3 * x**2).T @ w


def cubes(**changes):
    given = {"value": value, "forward": forward, "reverse": reverse, "inputs": 3, "outputs": 2} | changes
    return simulator(given.pop("value"), **given)


def solve(function, start=1.0, **options):
    x = ca.MX.sym("x", 3)
    nlp = {"x": x, "f": ca.sumsqr(x - 2), "g": function(x)}
    solver = lrambo_casadi.nlpsol("s", "lrambo", nlp, QUIET | {"lrambo": QUIET["lrambo"] | options})
    return solver(x0=start, ubg=5)["x"].full().ravel(), solver.stats()


@pytest.fixture(scope="module")
def solution():
    return solve(lambda x: A @ x**3)[0]


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("missing", [{}, {"forward": None}, {"reverse": None}])
def test_derivatives_in_both_modes(missing, batched):
    x, point = ca.MX.sym("x", 3), np.array([1.0, 2.0, 3.0])
    y = cubes(batched=batched, **missing)(x)
    outputs = [y, ca.jacobian(y, x), ca.jtimes(y, x, ca.DM.eye(3)), ca.jtimes(y, x, ca.DM.eye(2), True).T]
    values, *matrices = ca.Function("f", [x], outputs)(point)
    assert_allclose(values.full().ravel(), value(point))
    for matrix in matrices:
        assert_allclose(matrix.full(), A * 3 * point**2)


@pytest.mark.parametrize("kkt", ["auto", "stored", "seminormal"])
@pytest.mark.parametrize("missing", [{}, {"forward": None}, {"reverse": None}])
def test_a_solve_simulates_each_point_once_and_before_its_products(missing, kkt, solution):
    points = []

    def noting(x):
        points.append(x.tobytes())
        return value(x)

    def checking(product):
        return lambda x, seed: product(x, seed) if x.tobytes() == points[-1] else pytest.fail("stale")

    products = {"forward": checking(forward), "reverse": checking(reverse)} | missing
    x, stats = solve(cubes(value=noting, **products), kkt=kkt)
    assert stats["success"]
    assert_allclose(x, solution, atol=1e-6)
    assert all(points[i] != points[i + 1] for i in range(len(points) - 1))


@pytest.mark.parametrize("raises", [False, True])
def test_a_failure_at_a_trial_point_shortens_the_step(raises, solution, capfd):
    failed = []

    def fragile(x):
        if x.max() > 1.3 * solution.max() or (not failed and x.max() > 0.3):
            failed.append(x.tobytes())
            return 1 / 0 if raises else np.full(2, np.nan)
        return value(x)

    x, stats = solve(cubes(value=fragile), start=0.1, kkt="stored")
    assert stats["success"] and failed and len(set(failed)) == len(failed)
    assert_allclose(x, solution, atol=1e-6)
    assert capfd.readouterr() == ("", "")


def test_a_simulator_that_always_fails_is_quoted(capfd):
    _, stats = solve(cubes(value=lambda x: 1 / 0), print_level=5)
    assert stats["return_status"] == "Invalid_Number_Detected"
    assert "ZeroDivisionError" in capfd.readouterr().out


@pytest.mark.parametrize("name", ["value", "forward", "reverse"])
@pytest.mark.parametrize(("result", "text"), [(np.ones(7), r"shape \(7,\)"), (None, "NoneType")])
def test_a_wrong_result_names_its_function(name, result, text):
    def mistaken(*_):
        return result

    with pytest.raises(ValueError, match=f"{name} function 'mistaken' returned {text}"):
        solve(cubes(**{name: mistaken}), kkt="stored")


def test_outside_a_solve_an_error_is_raised():
    with pytest.raises(RuntimeError, match="value function '<lambda>' returned shape"):
        cubes(value=lambda x: x)([1, 2, 3])


def test_an_interrupt_ends_the_solve():
    def interrupted(x):
        if x.max() > 1:
            raise KeyboardInterrupt
        return value(x)

    with pytest.raises(KeyboardInterrupt):
        solve(cubes(value=interrupted))


@pytest.mark.parametrize(
    ("changes", "error", "text"),
    [
        ({"forward": None, "reverse": None}, ValueError, "forward, reverse or both"),
        ({"inputs": 0}, ValueError, "inputs must be a positive integer"),
        ({"outputs": 2.0}, ValueError, "outputs must be a positive integer"),
        ({"reverse": A}, TypeError, "reverse must be a function"),
    ],
)
def test_bad_arguments_are_named(changes, error, text):
    with pytest.raises(error, match=text):
        cubes(**changes)


def test_it_lives_as_long_as_a_graph_and_no_longer():
    def own(x):
        return value(x)

    x, alive = ca.MX.sym("x", 3), weakref.ref(own)
    slopes = ca.Function("slopes", [x], [ca.jacobian(cubes(value=own)(x), x)])
    del own
    cubes()
    gc.collect()
    assert_allclose(slopes(1).full(), 3 * A)
    del slopes
    cubes()
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_works(clone, solution):
    assert_allclose(solve(clone(cubes(batched=True)))[0], solution, atol=1e-6)


def test_threads_do_not_mix_their_points():
    x, points = ca.MX.sym("x", 3), np.random.default_rng(0).normal(size=(3, 40))
    gradient = ca.Function("gradient", [x], [ca.gradient(ca.sum1(cubes()(x)), x)])
    assert_allclose(gradient.map(40, "thread", 4)(points).full(), 3 * A.sum(axis=0)[:, None] * points**2)
