import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from solving import INF, METHODS, kkt_errors, solve

pytestmark = pytest.mark.parametrize("kkt", METHODS)
quick = settings(max_examples=80, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)


def planted_limits(rng, values):
    """Limits and multipliers: inactive, active, active with a zero multiplier, or an equality."""
    kind, side = rng.integers(4, size=len(values)), rng.choice([-1, 1], len(values))
    room = rng.uniform(0.1, 2, len(values))
    near, far = values + side * room * (kind == 0), values - side * np.where(kind == 3, 0, INF)
    return np.minimum(near, far), np.maximum(near, far), side * room * (kind % 2)


@quick
@given(seed=seeds, n=st.integers(1, 12), m=st.integers(0, 12), copies=st.integers(0, 3))
def test_convex_problems_return_their_planted_solution(kkt, seed, n, m, copies):
    rng = np.random.default_rng(seed)
    x, best = ca.SX.sym("x", n), rng.normal(size=n)
    A = rng.normal(size=(m, n))
    A = np.vstack([A, 2 * A[:copies]])  # dependent rows
    lbx, ubx, z = planted_limits(rng, best)
    lbg, ubg, y = planted_limits(rng, A @ best)
    bend = (np.isinf(lbg) * 1.0 - np.isinf(ubg)) * rng.choice(
        [0, 0.3], len(A)
    )  # keeps the feasible set convex
    root = rng.normal(size=(n, n))
    offset = x - best
    f = ca.sumsqr(ca.DM(root) @ offset) + ca.sumsqr(offset) + ca.sum1(offset**4) - ca.dot(A.T @ y + z, x)
    g = ca.DM(A) @ x + ca.DM(bend) * ca.sumsqr(offset) if len(A) else ca.SX(0, 1)
    answer, stats = solve(
        dict(x=x, f=f, g=g), kkt, x0=3 * rng.normal(size=n), lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg
    )
    assert stats["success"]
    assert_allclose(answer["x"], best, atol=1e-3)


def test_every_success_on_nonconvex_problems_is_a_kkt_point(kkt):
    outcomes = []

    @quick
    @given(seed=seeds, n=st.integers(1, 7), m=st.integers(1, 5))
    def check(seed, n, m):
        rng = np.random.default_rng(seed)
        x = ca.SX.sym("x", n)

        def waves(count):
            inner, outer, slope = (
                ca.DM(rng.normal(size=shape)) for shape in ((4, n), (count, 4), (count, n))
            )
            return outer @ ca.sin(inner @ x) + slope @ x + 0.1 * (slope @ x) ** 2

        nlp = dict(
            x=x, f=waves(1) * 10.0 ** rng.integers(-1, 5), g=waves(m) * ca.DM(10.0 ** rng.integers(-1, 3, m))
        )
        lbg, ubg, _ = planted_limits(rng, rng.normal(size=m))
        arguments = dict(x0=rng.normal(size=n), lbx=-4, ubx=4, lbg=lbg, ubg=ubg)
        answer, stats = solve(nlp, kkt, {"max_iter": 200}, **arguments)
        outcomes.append(stats["success"])
        if stats["success"]:
            violation, *errors = kkt_errors(nlp, answer, **arguments)
            strict = stats["return_status"] == "Solve_Succeeded"
            assert violation <= (1e-7 if strict else 1e-6) and max(errors) <= (1e-5 if strict else 1e-4)

    check()
    assert np.mean(outcomes) > 0.5
