import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrambo_casadi._hessian.compact import Pairs, lbfgs, lsr1, lsr1_eigenvalues, usable_pairs
from lrambo_casadi._hessian.diagonal import Diagonal
from lrambo_casadi._hessian.lehmann import allowed_intervals, nearest_gamma
from lrambo_casadi._hessian.limited import LimitedMemory, damped

N, MEMORY = 9, 4
each_fill = pytest.mark.parametrize("count", [1, 2, MEMORY, MEMORY + 3])


def dense(compact):
    return np.diag(compact.b) + compact.U.T @ np.linalg.solve(compact.M, compact.U)


def random_pairs(rng, count):
    pairs = Pairs(N, MEMORY)
    for _ in range(count):
        s = rng.normal(size=N)
        pairs.add(s, np.linspace(1, 9, N) * s + 0.5 * rng.normal(size=N))
    return pairs


def test_an_empty_memory_is_gamma_times_the_identity():
    hessian = LimitedMemory(N, MEMORY)
    hessian.reset(3.0)
    assert_allclose(dense(hessian.compact), 3 * np.eye(N))


@each_fill
def test_compact_forms_equal_the_recursions(count):
    rng = np.random.default_rng(count)
    pairs, D = random_pairs(rng, count), rng.uniform(0.5, 2, N)
    assert len(pairs.S) == min(count, MEMORY)
    rank_one = rank_two = 1.7 * np.diag(D)
    for s, w in zip(pairs.S[::-1], pairs.W[::-1], strict=True):
        r, Bs = w - rank_one @ s, rank_two @ s
        rank_one = rank_one + np.outer(r, r) / (r @ s)
        rank_two = rank_two - np.outer(Bs, Bs) / (s @ Bs) + np.outer(w, w) / (s @ w)
    assert_allclose(dense(lsr1(pairs.products(D), 1.7, len(pairs.S))), rank_one, atol=1e-10)
    assert_allclose(dense(lbfgs(pairs.products(D), 1.7)), rank_two, atol=1e-10)


@each_fill
def test_lehmanns_criterion_marks_exactly_the_positive_definite_models(count):
    products = random_pairs(np.random.default_rng(count), count).products(np.ones(N))
    l = usable_pairs(products)
    intervals = allowed_intervals(*lsr1_eigenvalues(products, l))
    verdicts = set()
    for gamma in np.geomspace(0.05, 50, 400):
        allowed = any(low < gamma < high for low, high in intervals)
        assert allowed == (np.linalg.eigvalsh(dense(lsr1(products, gamma, l))).min() > 0)
        verdicts.add(allowed)
    assert verdicts == {True, False}


def test_the_gamma_of_lukvli13():
    t1, t2 = [381, 26.3, 25.1, 6.07, 2.48, -81.4], [815, 286, 30.3, 26.3, 14.7, 4.96]
    wide = [(low, high) for low, high in allowed_intervals(t1, t2) if high > low]
    assert wide == [(815, np.inf), (286, 381)]
    assert nearest_gamma(39.8, t1, t2) == pytest.approx(1.1 * 286)
    assert nearest_gamma(333.5, t1, t2) == 333.5
    assert nearest_gamma(400, t1, t2) == pytest.approx(381 - (381 - 286) / 4)


def test_the_oldest_pairs_give_way_to_keep_both_matrices_definite():
    e = np.eye(N)
    repeated_step, indefinite = Pairs(N, MEMORY), Pairs(N, MEMORY)
    for s in (e[0], e[1], e[2], e[1]):
        repeated_step.add(s, s)
    for s, w in ((e[0], e[0]), (e[1], e[1]), (e[2], e[2] + 5 * e[0])):
        indefinite.add(s, w)
    assert usable_pairs(repeated_step.products(np.ones(N))) == 2
    assert usable_pairs(indefinite.products(np.ones(N))) == 2


@pytest.mark.parametrize(("curvature", "kept"), [(3.0, 3.0), (0.1, 0.1), (1e-5, 0.02), (-1.0, 0.4)])
def test_damping(curvature, kept):
    s = np.array([1.0, 0.0])
    assert s @ damped(s, np.array([curvature, 7.0]), 2 * s) == pytest.approx(kept)


@pytest.mark.parametrize("seed", range(5))
def test_the_model_stays_definite_and_meets_the_newest_secant_on_an_indefinite_function(seed):
    rng = np.random.default_rng(seed)
    H = rng.normal(size=(N, N))
    hessian = LimitedMemory(N, MEMORY)
    hessian.reset(1.0)
    for _ in range(25):
        s = rng.normal(size=N)
        hessian.update(s, (H + H.T + 2 * np.eye(N)) @ s, dense(hessian.compact) @ s)
        compact = hessian.compact
        assert np.linalg.eigvalsh(dense(compact)).min() > 0
        assert_allclose(dense(compact) @ compact.S[0], compact.W[0], atol=1e-7)


@pytest.mark.parametrize(
    ("n", "memory", "kept"), [(50, None, [8, 20, 32]), (50, 5, [5] * 3), (9000, None, [8] * 3)]
)
def test_only_an_open_memory_grows_and_only_while_pairs_are_cheap(n, memory, kept):
    hessian, counts = LimitedMemory(n, memory, symmetric_rank_one=False), []
    hessian.reset(1.0)
    for s in np.random.default_rng(0).normal(size=(80, n)):
        hessian.update(s, s, s)
        counts.append(len(hessian.compact.S))
    assert [counts[9], counts[40], counts[79]] == kept


def test_the_diagonal_is_used_only_where_it_predicts():
    rng, scales = np.random.default_rng(0), np.logspace(-2, 2, 40)
    rotation = np.linalg.qr(rng.normal(size=(40, 40)))[0]
    aligned, rotated = Diagonal(40), Diagonal(40)
    for s in rng.normal(size=(12, 40)):
        aligned.learn(s, scales * s)
        rotated.learn(s, rotation @ (scales * (s @ rotation)))
    assert_allclose(aligned.D / aligned.D[-1], scales / scales[-1], rtol=0.05)
    assert (rotated.D == 1).all()
