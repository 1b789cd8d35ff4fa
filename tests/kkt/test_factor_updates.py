import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrambo_casadi._kkt.seminormal import bennett
from lrambo_casadi._kkt.seminormal.factor import DILATION, Factor

M, N = 7, 15


@pytest.fixture
def A():
    return np.random.default_rng(0).normal(size=(M, N))


def factor_of(A):
    factor = Factor(bennett)
    factor.activate(np.arange(len(A)), A @ A.T)
    return factor


def assert_factors(R, matrix):
    assert_allclose(R, np.linalg.cholesky(matrix).T, atol=1e-10)


@pytest.mark.parametrize("m", [1, 2, M])
@pytest.mark.parametrize("weight", [2.5, -0.9])
def test_rank_one(A, m, weight):
    R, x = factor_of(A[:m]).R, A[:m, 0] / np.linalg.norm(A[:m, 0])
    assert_factors(bennett.rank_one(R, x, weight), R.T @ (np.eye(m) + weight * np.outer(x, x)) @ R)
    assert bennett.rank_one(R, x, -1.1) is None


@pytest.mark.parametrize("m", [1, 2, M])
def test_bfgs_update_of_the_factor(A, m):
    factor, J, p = factor_of(A[:m]), A[:m, ::-1] + 1, A[:m, 3]
    H, y = factor.R.T @ factor.R, J @ (J.T @ p)
    factor.learn(p, y, p @ y)
    assert_factors(factor.R, H - np.outer(H @ p, H @ p) / (p @ H @ p) + np.outer(y, y) / (p @ y))


@pytest.mark.parametrize("scale", [1e-8, 1e-4, 1, 1e8])
def test_the_accuracy_ratio_is_one_after_an_update_at_any_scale(scale):
    rng = np.random.default_rng(1)
    for _ in range(20):
        factor, J, p = (
            factor_of(rng.normal(size=(30, 60))),
            scale * rng.normal(size=(30, 60)),
            rng.normal(size=30),
        )
        v = J.T @ p
        factor.learn(p, J @ v, v @ v)
        assert np.linalg.norm(factor.R @ p) / np.linalg.norm(v) == pytest.approx(1, abs=1e-7)


def test_activation(A):
    factor = factor_of(A[:3])
    factor.activate(np.array([3]), A[3:4] @ A[:4].T)
    factor.activate(np.arange(4, M), A[4:] @ A.T)
    assert_factors(factor.R, A @ A.T)
    assert factor.rows.tolist() == list(range(M))


def test_space_dilation_makes_room_under_an_inexact_factor(A):
    factor = factor_of(0.1 * A[:-1])
    before, a, v = factor.R.T @ factor.R, A[-1], A[:-1] @ A[-1]
    kk = v @ np.linalg.solve(before, v)
    assert kk > a @ a
    factor.activate(np.array([M - 1]), A[-1:] @ A.T)
    beta = DILATION * (a @ a) / kk - 1
    dilated = before - beta / ((1 + beta) * kk) * np.outer(v, v)
    assert_factors(factor.R, np.block([[dilated, v[:, None]], [v, a @ a]]))


@pytest.mark.parametrize("leaving", [[0], [3], [M - 1], [1, 5], [0, 2, 3, 6], range(M)])
def test_deactivation(A, leaving):
    factor, mask = factor_of(A), np.isin(np.arange(M), leaving)
    factor.deactivate(mask)
    assert_factors(factor.R, A[~mask] @ A[~mask].T)
    assert factor.rows.tolist() == np.flatnonzero(~mask).tolist()


@pytest.mark.parametrize("count", [1, 4])
def test_fixing_and_freeing_variables(A, count):
    factor = factor_of(A)
    factor.change_columns(A.T[:count], -1.0)
    assert_factors(factor.R, A[:, count:] @ A[:, count:].T)
    factor.change_columns(A.T[:count], 1.0)
    factor.change_columns(100 * A.T[:count], -1.0)  # would not be positive definite
    assert_factors(factor.R, A @ A.T)


@pytest.mark.parametrize("rank", [1, 5, 2 * bennett.BLOCK])
def test_updates_of_a_factor_that_spans_several_blocks(rank):
    rng, m = np.random.default_rng(2), 2 * bennett.BLOCK + 7
    A, p = rng.normal(size=(m, 3 * m)), rng.normal(size=m)
    factor = factor_of(A)
    factor.change_columns(A.T[:rank], -1.0)
    assert_factors(factor.R, A[:, rank:] @ A[:, rank:].T)
    factor.change_columns(A.T[:rank], 1.0)
    factor.deactivate(np.isin(np.arange(m), 3 + np.arange(rank)))
    H = A[factor.rows] @ A[factor.rows].T
    assert_factors(factor.R, H)
    p = p[factor.rows]
    factor.learn(p, 9 * p, 9 * p @ p)
    assert_factors(factor.R, H - np.outer(H @ p, H @ p) / (p @ H @ p) + 9 * np.outer(p, p) / (p @ p))
