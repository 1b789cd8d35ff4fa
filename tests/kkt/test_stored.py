"""The stored approximation of J: its updates, and its Gram matrix."""

import numpy as np
import pytest
from kkt_systems import N, hessian_of, set_up
from numpy.testing import assert_allclose

from lrambo_casadi._kkt.base import REGULARISATION
from lrambo_casadi._kkt.triangular import FINE_REGULARISATION, Conditioning, orthogonal_factor

M = 8
ALL = np.ones(M, dtype=bool)


def moved(rng):
    """The solver with all rows stored at one point, and J at the next."""
    A, hessian, x = rng.normal(size=(M, N)), hessian_of(rng, 2), rng.normal(size=N)
    solver, model = set_up("stored", A)
    solver.move_to(model.evaluate(np.zeros(N)), hessian)
    solver.sweep(np.arange(M))
    solver.move_to(model.evaluate(x), hessian)
    return solver, model.graph, A * np.cos(x)


def test_an_update_keeps_the_earlier_products_and_lowers_the_error():
    rng = np.random.default_rng(0)
    solver, _, J = moved(rng)
    V, W, errors = rng.normal(size=(3, N)), rng.normal(size=(3, M)), []
    for v, w in zip(V, W, strict=True):
        solver.meet_forward(v, J @ v)
        solver.meet_reverse(w, w @ J)
        errors.append(np.linalg.norm(solver.stored.A - J))
    assert_allclose(solver.stored.A @ V.T, J @ V.T, atol=1e-12)
    assert_allclose(W @ solver.stored.A, W @ J, atol=1e-12)
    assert errors == sorted(errors, reverse=True)


def test_rows_swept_at_this_point_stay_exact():
    rng = np.random.default_rng(1)
    solver, _, J = moved(rng)
    solver.sweep(np.array([5, 2]))
    solver.meet_reverse(w := rng.normal(size=M), w @ J)
    assert_allclose(solver.stored.A[[5, 2]], J[[5, 2]], atol=1e-14)
    assert_allclose(w @ solver.stored.A, w @ J, atol=1e-12)


def test_passes_follow_the_updates_and_cost_no_sweep():
    rng = np.random.default_rng(2)
    solver, graph, J = moved(rng)
    sweeps = graph.sweeps()
    for _ in range(4):
        free, target = rng.permutation(N) > 1, rng.normal(size=M)
        step = solver.passes.solve(free, ALL, rng.normal(size=N), np.zeros(N), target, True)
        assert_allclose(solver.stored.A @ step.d, target, atol=1e-9)
        assert_allclose(step.dual_residual[free], 0, atol=1e-9)
        solver.meet_forward(step.d, J @ step.d)
    assert graph.sweeps() == sweeps


def test_rows_are_swept_anew_once_the_updates_have_cost_as_much():
    solver, _, J = moved(np.random.default_rng(3))
    for _ in range(M // 2):
        solver.note_update(ALL)
    assert solver.rebuilds == 1
    assert_allclose(solver.stored.A, J, atol=1e-14)


@pytest.mark.parametrize(
    ("least", "doubted", "accepted"), [(1e-3, False, True), (1e-10, True, True), (0, True, False)]
)
def test_an_orthogonal_factor_tells_ill_conditioned_rows_from_dependent_ones(least, doubted, accepted):
    rng, conditioning = np.random.default_rng(4), Conditioning()
    left, _, right = np.linalg.svd(rng.normal(size=(M, N)), full_matrices=False)
    A = left * np.r_[np.ones(M - 1), least] @ right
    squares = (A * A).sum(axis=1)
    coarse = np.linalg.cholesky(A @ A.T + np.diag(REGULARISATION * squares)).T
    assert conditioning.doubts(coarse, squares) == doubted
    fine = orthogonal_factor(np.array_split(A.T, 3), FINE_REGULARISATION * squares)
    assert conditioning.accepts(fine, squares) == accepted
    assert conditioning.doubts(coarse, squares) == (doubted and accepted)
