import numpy as np
import pytest
from kkt_systems import N, bounds_of, dense, hessian_of, set_up

from lrambo_casadi._iterate import Iterate
from lrambo_casadi._qp import block
from lrambo_casadi._qp import solver as qp


@pytest.mark.parametrize(
    ("name", "large"), [("dense", 0), ("sparse", 0), ("dense", N), ("sparse", N), ("seminormal", N)]
)
@pytest.mark.parametrize("penalty", [2.0, 1e4])
def test_the_qp_solver_meets_the_optimality_conditions_of_the_elastic_subproblem(
    name, large, penalty, monkeypatch
):
    monkeypatch.setattr(qp, "LARGE", large)
    monkeypatch.setattr(block, "STALLED_PASSES", 1)  # leaves more to the two fallbacks
    for seed in range(15):
        rng, m = np.random.default_rng(seed), 2 * N
        A, hessian, gradient = rng.normal(size=(m, N)), hessian_of(rng, 3), 10 * rng.normal(size=N)
        solver, model = set_up(name, A)
        centre = np.r_[np.zeros(N), rng.normal(size=m) * (seed % 3)]
        width = np.r_[np.full(N, 0.5), rng.choice([0, 1, 1, 1, 2], m)]
        bounds = bounds_of(centre - width, centre + width, N)
        point = model.evaluate(np.zeros(N))
        solver.move_to(point, hessian)
        iterate, start = Iterate(point, np.zeros(m), gradient, bounds), qp.equalities_only(bounds)
        direction = (
            qp.QPSolver(solver, bounds, 1e-7, lambda: None).solve(iterate, start, penalty, True).direction
        )
        assert np.array_equal(start, qp.equalities_only(bounds))
        d, y = direction.change[:N], direction.y
        # The value of the subproblem and of its dual differ by these terms, none of which is negative.
        values, force = np.r_[d, A @ d], gradient + dense(hessian) @ d + A.T @ y[N:] + y[:N]
        violations = np.maximum(abs(values - centre) - width, 0)
        gap = penalty * violations[N:].sum() + (abs(y) * width - y * (values - centre)).sum()
        assert violations[:N].max() < 1e-4 and (abs(y[N:]).max() <= penalty or violations.max() < 1e-6)
        assert (
            abs(force).max() < 1e-3 * abs(y).max()
            and abs(gap) < 2e-3 * d @ dense(hessian) @ d + 1e-6 * penalty
        )
