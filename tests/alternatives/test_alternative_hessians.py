"""The dense Hessians, plain L-BFGS and the published L-SR1, against their recursions."""

import numpy as np
import pytest
from alternative_models import dense, positive_definite, teach
from numpy.testing import assert_allclose

from lrambo_casadi._alternatives.hessians import sr1
from lrambo_casadi._alternatives.hessians.bfgs import DenseBFGS
from lrambo_casadi._alternatives.hessians.published import PublishedLSR1, adjusted_gamma, is_allowed
from lrambo_casadi._alternatives.hessians.sr1 import DenseSR1
from lrambo_casadi._hessian.limited import LimitedMemory

N = 6


def started(hessian, gamma=1.0):
    hessian.reset(gamma)
    return hessian


def bfgs_recursion(B, H, steps):
    for s in steps:
        B = B - np.outer(B @ s, B @ s) / (s @ B @ s) + np.outer(H @ s, H @ s) / (s @ H @ s)
    return B


@pytest.mark.parametrize("count", [1, 2, 10])
def test_dense_bfgs_is_the_recursion_over_all_pairs(count):
    rng = np.random.default_rng(0)
    H, steps = positive_definite(rng, N), rng.normal(size=(count, N))
    B = dense(teach(started(DenseBFGS(N, rescale=False), 2.0), H, steps))
    assert_allclose(B, bfgs_recursion(2 * np.eye(N), H, steps), atol=1e-12)
    assert_allclose(B @ steps[-1], H @ steps[-1])


def test_lbfgs_is_the_recursion_over_the_newest_pairs():
    rng = np.random.default_rng(1)
    H, steps = positive_definite(rng, N), rng.normal(size=(7, N))
    compact = teach(started(LimitedMemory(N, 3, False)), H, steps)
    assert_allclose(dense(compact), bfgs_recursion(np.diag(compact.b), H, steps[-3:]), atol=1e-12)


def test_dense_sr1_recovers_a_quadratic_in_n_steps():
    rng = np.random.default_rng(2)
    H, hessian = positive_definite(rng, N), started(DenseSR1(N, rescale=False), 0.5)
    assert_allclose(dense(teach(hessian, H, rng.normal(size=(N, N)))), H, atol=1e-9)


def test_sr1_is_damped_to_the_least_determinant():
    compact = teach(started(DenseSR1(N, rescale=False)), np.diag(np.arange(N) - 4.0), [np.ones(N)])
    assert np.linalg.det(dense(compact)) == pytest.approx(sr1.LEAST_DETERMINANT_FACTOR)


def test_sr1_starts_afresh_once_damping_has_frozen_it():
    hessian, axes = started(DenseSR1(N, rescale=False)), np.eye(N)
    teach(hessian, -axes, [axes[0]] * (2 * sr1.MAX_FROZEN))
    assert dense(hessian.compact)[0, 0] < 1e-4
    assert np.linalg.eigvalsh(dense(teach(hessian, 4 * axes, [axes[1]]))).min() > 1


@pytest.mark.parametrize("kind", [DenseSR1, DenseBFGS])
def test_only_a_guessed_gamma_gives_way_to_the_first_pair(kind):
    H, s = 100 * np.eye(N), np.eye(N)[0]
    assert dense(teach(started(kind(N, rescale=False), 3.0), H, [s]))[1, 1] == pytest.approx(3)
    assert dense(teach(started(kind(N, rescale=True), 3.0), H, [s]))[1, 1] >= 50


@pytest.mark.parametrize(
    "make", [lambda: DenseSR1(N, True), lambda: DenseBFGS(N, True), lambda: PublishedLSR1(N, 4)]
)
def test_models_stay_positive_definite_on_an_indefinite_function(make):
    rng, hessian, H = np.random.default_rng(3), started(make()), np.diag([-1.0, -0.5, 1, 2, 3, 4])
    for s in rng.normal(size=(20, N)):
        assert np.linalg.eigvalsh(dense(teach(hessian, H, [s]))).min() > 0
    assert len(hessian.compact.U)


def test_published_lsr1_meets_its_last_secant_equations_with_an_allowed_gamma_unchanged():
    rng = np.random.default_rng(4)
    H, steps = positive_definite(rng, N), rng.normal(size=(6, N))
    compact = teach(started(PublishedLSR1(N, 4), 0.5), H, steps)
    assert (compact.gamma, len(compact.S)) == (0.5, 4)
    assert_allclose(steps[-4:] @ dense(compact), steps[-4:] @ H)


def test_published_lsr1_skips_pairs_that_spoil_its_matrices():
    hessian, axes = started(PublishedLSR1(N, 4)), np.eye(N)
    kept = teach(hessian, 2 * axes, [axes[0]])
    negative, repeated, indefinite = (
        (axes[1], -axes[1]),
        (axes[0], 3 * axes[0]),
        (axes[1], 9 * axes[0] + 2 * axes[1]),
    )
    for s, w in (negative, repeated, indefinite):
        hessian.update(s, w, dense(kept) @ s)
        assert hessian.compact is kept
    assert len(teach(hessian, 3 * axes, [axes[1]]).S) == 2


def test_algorithm_4_on_the_example_of_the_thesis():
    t1, t2 = [381, 26.3, 25.1, 6.07, 2.48, -81.4], [815, 286, 30.3, 26.3, 14.7, 4.96]
    assert adjusted_gamma(39.8, t1, t2) == pytest.approx(333.5)
    assert adjusted_gamma(300.0, t1, t2) == 300


def test_algorithm_4_keeps_clear_of_the_eigenvalues():
    gamma = adjusted_gamma(4.0, [1.0, 3.0], [2.0, 5.0])
    assert gamma == 2.5 and not is_allowed(5.0, [1.0, 3.0], [2.0, 5.0])
