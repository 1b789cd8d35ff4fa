import numpy as np
import pytest
from kkt_systems import N, bounds_of, dense, hessian_of, set_up

from lrambo_casadi._subproblem import block, inner
from lrambo_casadi._subproblem.iterate import Iterate


@pytest.mark.parametrize(
    ("name", "large"), [("dense", 0), ("sparse", 0), ("dense", N), ("sparse", N), ("seminormal", N)]
)
@pytest.mark.parametrize("nu", [2.0, 1e4])
def test_the_inner_loop_meets_the_optimality_conditions_of_the_elastic_subproblem(
    name, large, nu, monkeypatch
):
    monkeypatch.setattr(inner, "LARGE", large)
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
        loop = inner.InnerLoop(solver, bounds, 1e-7, lambda: None)
        loop.exact = True
        direction = loop.solve(Iterate(point, np.zeros(m), gradient, bounds), nu)
        d, y = direction.change[:N], direction.y
        # The value of the subproblem and of its dual differ by these terms, none of which is negative.
        values, force = np.r_[d, A @ d], gradient + dense(hessian) @ d + A.T @ y[N:] + y[:N]
        excess = np.maximum(abs(values - centre) - width, 0)
        gap = nu * excess[N:].sum() + (abs(y) * width - y * (values - centre)).sum()
        assert excess[:N].max() < 1e-4 and (abs(y[N:]).max() <= nu or excess.max() < 1e-6)
        assert abs(force).max() < 1e-3 * abs(y).max() and abs(gap) < 2e-3 * d @ dense(hessian) @ d + 1e-6 * nu
