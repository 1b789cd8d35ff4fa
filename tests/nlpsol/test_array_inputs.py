"""Arrays that go round CasADi's conversion mean what they would have meant to it."""

import casadi as ca
import numpy as np

import lrambo_casadi


def solver():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    return lrambo_casadi.nlpsol(
        "s", "lrambo", {"x": x, "p": p, "f": ca.sumsqr(x - p)}, {"lrambo.print_level": 0}
    )


def test_strided_arrays_beside_other_forms():
    p = np.array([3.0, 9.0, 4.0])[::2]
    for upper in (np.array([5.0, 1.0]), np.array([5, 1]), [5, 1], ca.DM([5, 1]), np.array([[5.0], [1.0]])):
        assert np.allclose(solver()(p=p, ubx=upper, x0=0)["x"].full().ravel(), [3, 1])


def test_arrays_beside_symbols_and_beside_many_columns():
    solve, p, upper = solver(), ca.MX.sym("p", 2), np.array([5.0, 1.0])
    assert np.allclose(ca.Function("f", [p], [solve(p=p, ubx=upper)["x"]])([3, 4]).full().ravel(), [3, 1])
    assert np.allclose(solve(p=np.array([[3.0, 7.0], [4.0, 0.0]]), ubx=upper)["x"].full(), [[3, 5], [1, 0]])
