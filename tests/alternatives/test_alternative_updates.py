"""The updates of the Jacobian, the Cholesky factor and the mixed matrices, each alone."""

from dataclasses import replace

import numpy as np
import pytest
from alternative_models import MatrixPoint, limited_memory, positive_definite
from numpy.testing import assert_allclose

from lrambo_casadi._alternatives.choose import JACOBIAN_UPDATES
from lrambo_casadi._alternatives.seminormal import givens
from lrambo_casadi._alternatives.seminormal.mixed_secant import SecantMixedMatrices
from lrambo_casadi._alternatives.total.jacobian_updates import DETERMINANT_RANGE, controlled_share
from lrambo_casadi._alternatives.total.stored import StoredJacobian
from lrambo_casadi._kkt.seminormal import bennett
from lrambo_casadi._kkt.seminormal.mixed import MixedMatrices
from lrambo_casadi._kkt.stored.inner_loop import Misfit

N, M = 9, 4


def misfit(error, s, sigma):
    return Misfit(s, error @ s, sigma, sigma @ error, lambda y: y @ error)


@pytest.mark.parametrize("update", JACOBIAN_UPDATES)
def test_heredity_on_affine_constraints(update):
    rng = np.random.default_rng(0)
    error = rng.normal(size=(M, N))
    for done in range(M):
        assert np.linalg.matrix_rank(error, 1e-10) == M - done
        change = JACOBIAN_UPDATES[update].formula(misfit(error, rng.normal(size=N), rng.normal(size=M)))
        error = error - np.outer(*change)
    assert_allclose(error, 0, atol=1e-10)


@pytest.mark.parametrize("update", JACOBIAN_UPDATES)
def test_an_exact_jacobian_is_left_alone(update):
    assert JACOBIAN_UPDATES[update].formula(misfit(np.zeros((M, N)), np.ones(N), np.ones(M))) is None


@pytest.mark.parametrize("update", ["tr1", "tr1_adjoint"])
def test_tr1_skips_a_vanishing_denominator(update):
    assert JACOBIAN_UPDATES[update].formula(misfit(np.eye(M, N), np.eye(N)[0], np.eye(M)[1])) is None


@pytest.mark.parametrize("update", ["tr1", "tr1_adjoint"])
def test_tr1_is_invariant_under_linear_maps_of_rows_and_variables(update):
    rng, formula = np.random.default_rng(1), JACOBIAN_UPDATES[update].formula
    error, s, sigma = rng.normal(size=(M, N)), rng.normal(size=N), rng.normal(size=M)
    left, right = positive_definite(rng, M), positive_definite(rng, N)
    mapped = misfit(left @ error @ right, np.linalg.solve(right, s), np.linalg.solve(left.T, sigma))
    assert_allclose(np.outer(*formula(mapped)), left @ np.outer(*formula(misfit(error, s, sigma))) @ right)


@pytest.mark.parametrize("kind", ["mild", "singular", "huge"])
def test_determinant_control(kind):
    rng, jacobian = np.random.default_rng(2), StoredJacobian(N, False)
    A = rng.normal(size=(M, N))
    jacobian.append(np.arange(M), A)
    r, rho = np.eye(M)[0], {"mild": 0.1, "singular": 0.0, "huge": 1e6}[kind] * rng.normal(size=N) - A[0]
    share = controlled_share(jacobian, r, rho)
    changed = A + share * np.outer(r, rho)
    growth = np.linalg.det(changed @ changed.T) / np.linalg.det(A @ A.T)
    if kind == "mild":
        assert share == 1
    else:
        assert 0 < share < 1
        assert growth == pytest.approx(DETERMINANT_RANGE ** (2 if kind == "singular" else -2), rel=1e-4)


@pytest.mark.parametrize("m", [1, 2, 30])
def test_givens_agrees_with_bennett(m):
    rng = np.random.default_rng(m)
    R, exact = np.linalg.cholesky(positive_definite(rng, m)).T.copy(), positive_definite(rng, m)
    before, x, p = R.copy(), rng.normal(size=m), rng.normal(size=m)
    for weight in (3.0, -0.9 / (x @ x)):
        assert_allclose(givens.rank_one(R, x, weight), bennett.rank_one(R, x, weight), atol=1e-12)
    arguments = R, R @ p, np.linalg.solve(R.T, exact @ p), p @ exact @ p
    updated = givens.bfgs(*arguments)
    assert_allclose(updated, bennett.bfgs(*arguments), atol=1e-12)
    assert_allclose(updated.T @ updated @ p, exact @ p)
    assert np.array_equal(R, before)


def test_givens_refuses_an_indefinite_result():
    assert givens.rank_one(np.eye(3), np.ones(3), -0.5) is None
    assert givens.bfgs(np.eye(3), np.ones(3), -np.ones(3), -3.0) is None


def errors_after(kind, renewals):
    """The errors of the stored J S and J W, per pair, after J has changed."""
    rng = np.random.default_rng(3)
    hessian, free, mixed = replace(limited_memory(rng, N, False), serial=3), np.arange(N) > 0, kind(M)
    mixed.follow(MatrixPoint(rng.normal(size=(M, N))), hessian, free)
    point = MatrixPoint(rng.normal(size=(M, N)))
    mixed.follow(point, hessian, free)
    for _ in range(renewals - 1):
        mixed.renew_stalest(point, hessian, free)
    exact = point.forward(np.r_[hessian.S, hessian.W] * free)
    return np.linalg.norm(np.r_[mixed.JS, mixed.JW] - exact, axis=1)


def test_a_secant_update_makes_one_pair_exact_and_improves_the_others():
    by_secant, by_column = errors_after(SecantMixedMatrices, 1), errors_after(MixedMatrices, 1)
    renewed = by_column < 1e-12
    assert renewed.sum() == 2
    assert_allclose(by_secant[renewed], 0, atol=1e-12)
    assert (by_secant[~renewed] < by_column[~renewed]).all()


def test_one_secant_pass_over_the_pairs_makes_all_exact():
    assert errors_after(SecantMixedMatrices, 2).max() > 1e-3
    assert_allclose(errors_after(SecantMixedMatrices, 3), 0, atol=1e-12)
