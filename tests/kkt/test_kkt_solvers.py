import numpy as np
import pytest
from kkt_systems import MEMORY, N, dense, hessian_of, set_up
from numpy.testing import assert_allclose

from lrambo_casadi._hessian.compact import Pairs, lbfgs, lsr1
from lrambo_casadi._kkt.seminormal.mixed import MixedMatrices

M = 6
each_solver = pytest.mark.parametrize("name", ["dense", "sparse", "seminormal", "stored"])


def random_system(rng):
    free, rows = rng.permutation(N) >= 3, rng.random(M) < 0.7
    return free, rows, rng.normal(size=N), rng.normal(size=N) * ~free, rng.normal(size=M) * rows


@each_solver
@pytest.mark.parametrize("formula", [lsr1, lbfgs])
@pytest.mark.parametrize("count", [0, 2, MEMORY])
@pytest.mark.parametrize("delta", [0, 0.3])
def test_steps_solve_the_kkt_system_while_the_point_and_the_working_set_change(name, formula, count, delta):
    rng = np.random.default_rng(count)
    A, hessian = rng.normal(size=(M, N)), hessian_of(rng, count, formula)
    solver, model = set_up(name, A)
    for x in 0.5 * rng.normal(size=(3, N)):
        solver.move_to(model.evaluate(x), hessian)
        J, B = A * np.cos(x), dense(hessian)
        for _ in range(3):
            free, rows, gradient, fixed_step, target = system = random_system(rng)
            step = solver.solve(*system, True, delta)
            assert_allclose(step.Jd, J @ step.d, atol=1e-9)
            assert_allclose(step.gradient, gradient + J.T @ step.sigma, atol=1e-9)
            assert_allclose(step.dual_residual, step.gradient + B @ step.d, atol=1e-8)
            assert_allclose(step.dual_residual[free], 0, atol=1e-8)
            assert_allclose((step.Jd - delta * step.sigma)[rows], target[rows], atol=1e-8)
            assert_allclose(step.d[~free], fixed_step[~free], atol=1e-14)
            assert not step.sigma[~rows].any()


@pytest.mark.parametrize("count", [0, 2, MEMORY])
def test_with_an_exact_factor_the_semi_normal_step_needs_no_second_iteration(count):
    rng = np.random.default_rng(count)
    solver, model = set_up("seminormal", rng.normal(size=(M, N)))
    solver.move_to(model.evaluate(np.zeros(N)), hessian_of(rng, count))
    system = random_system(rng)
    solver.solve(*system, True)
    model.graph.meters["reverse"].clear()
    step = solver.solve(*system, False)
    assert model.graph.meters["reverse"].sweeps == 1
    assert_allclose(step.Jd[system[1]], system[4][system[1]], atol=1e-9)


def test_columnwise_recomputation_sweeps_the_new_pair_and_the_stalest():
    rng = np.random.default_rng(0)
    A, free, pairs = rng.normal(size=(M, N)), np.arange(N) > 1, Pairs(N, MEMORY)
    mixed, model = MixedMatrices(M), set_up("seminormal", A)[1]

    def exact_pairs(x, hessian):
        J = A * np.cos(x) * free
        good = np.isclose(mixed.JS, hessian.S @ J.T) & np.isclose(mixed.JW, hessian.W * 0.7 / hessian.b @ J.T)
        return good.all(axis=1).tolist()

    for count, exact in ((3, [True] * 3), (1, [True, True, False, False]), (0, [False, False, True, False])):
        x, hessian = rng.normal(size=N), hessian_of(rng, count, pairs=pairs)
        mixed.follow(model.evaluate(x), hessian, free)
        assert exact_pairs(x, hessian) == exact
    mixed.recompute(model.evaluate(x), hessian, free, mixed.stale())
    changed = np.array([0, 5])
    free[changed] = True, False
    mixed.change_columns(hessian, changed, (A * np.cos(x)).T[changed], np.array([1.0, -1.0]))
    assert all(exact_pairs(x, hessian))
