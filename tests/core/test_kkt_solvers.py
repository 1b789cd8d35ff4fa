import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrambo_casadi._hessian.base import Compact
from lrambo_casadi._hessian.compact import Pairs, lbfgs, lsr1
from lrambo_casadi._kkt import bennett, seminormal
from lrambo_casadi._kkt.dense import DenseSolver
from lrambo_casadi._kkt.mixed import MixedMatrices
from lrambo_casadi._kkt.sparse import SparseSolver
from lrambo_casadi._problem.graph import Graph
from lrambo_casadi._problem.jacobian import JacobianModel
from lrambo_casadi._problem.products import ProductModel
from lrambo_casadi._sqp import inner
from lrambo_casadi._sqp.iterate import Bounds, Iterate

N, M, MEMORY = 14, 6, 4
each_solver = pytest.mark.parametrize("name", ["dense", "sparse", "seminormal"])


def set_up(name, A):
    """The solver and the model g = A sin(x), whose Jacobian at x is A cos(x)."""
    x = ca.SX.sym("x", A.shape[1])
    graph = Graph(ca.Function("nlp", [x, ca.SX(0, 1)], [ca.SX(1), ca.sparsify(ca.DM(A)) @ ca.sin(x)]), {})
    if name == "seminormal":
        solver, model = seminormal.SeminormalSolver(bennett, MixedMatrices, lambda: None), ProductModel(graph)
    else:
        solver = DenseSolver() if name == "dense" else SparseSolver(graph.pattern)
        model = JacobianModel(graph, name == "dense")
    model.restart()
    model.fixed = np.zeros(0, dtype=int)
    return solver, model


def hessian_of(rng, count, formula=lsr1, pairs=None):
    pairs = pairs or Pairs(N, MEMORY)
    for s in rng.normal(size=(count, N)):
        pairs.add(s, np.linspace(2, 9, N) * s)
    if not len(pairs.S):
        return Compact.identity(0.7, N, 0)
    products = pairs.products(np.linspace(0.5, 2, N))
    return lsr1(products, 0.7, len(pairs.S)) if formula is lsr1 else lbfgs(products, 0.7)


def dense(compact):
    return np.diag(compact.b) + compact.U.T @ np.linalg.solve(compact.M, compact.U)


def random_system(rng):
    free, rows = rng.permutation(N) >= 3, rng.random(M) < 0.7
    return free, rows, rng.normal(size=N), rng.normal(size=N) * ~free, rng.normal(size=M) * rows


@each_solver
@pytest.mark.parametrize("formula", [lsr1, lbfgs])
@pytest.mark.parametrize("count", [0, 2, MEMORY])
@pytest.mark.parametrize("softness", [0, 0.3])
def test_steps_solve_the_kkt_system_while_the_point_and_the_working_set_change(
    name, formula, count, softness
):
    rng = np.random.default_rng(count)
    A, hessian = rng.normal(size=(M, N)), hessian_of(rng, count, formula)
    solver, model = set_up(name, A)
    for x in 0.5 * rng.normal(size=(3, N)):
        solver.move_to(model.evaluate(x), hessian)
        J, B = A * np.cos(x), dense(hessian)
        for _ in range(3):
            free, rows, gradient, fixed_step, target = system = random_system(rng)
            step = solver.solve(*system, True, softness)
            assert_allclose(step.Jd, J @ step.d, atol=1e-9)
            assert_allclose(step.gradient, gradient + J.T @ step.sigma, atol=1e-9)
            assert_allclose(step.force, step.gradient + B @ step.d, atol=1e-8)
            assert_allclose(step.force[free], 0, atol=1e-8)
            assert_allclose((step.Jd - softness * step.sigma)[rows], target[rows], atol=1e-8)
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


def test_a_hopeless_factor_is_rebuilt_and_counted(monkeypatch):
    monkeypatch.setattr(seminormal, "ROUGH", seminormal.TIGHT)
    rng, m = np.random.default_rng(0), 120
    solver, model = set_up("seminormal", rng.normal(size=(m, m)) @ np.diag(np.logspace(0, -3, m)))
    solver.move_to(model.evaluate(np.zeros(m)), Compact.identity(1.0, m, 0))
    every, target = np.ones(m, dtype=bool), rng.normal(size=m)
    step = solver.solve(every, every, np.zeros(m), np.zeros(m), target, False, 1e-6)
    assert solver.rebuilds == 1
    assert_allclose(step.Jd - 1e-6 * step.sigma, target, atol=1e-3)


def test_rows_that_share_sweeps_give_the_exact_factor_of_a_banded_matrix():
    rng, m = np.random.default_rng(0), 200
    A = np.triu(np.tril(rng.normal(size=(m, m + 9)), 9))
    solver, model = set_up("seminormal", A)
    solver.move_to(model.evaluate(np.zeros(m + 9)), Compact.identity(1.0, m + 9, 0))
    solver.solve(
        np.ones(m + 9, dtype=bool), np.ones(m, dtype=bool), *np.zeros((2, m + 9)), np.zeros(m), False
    )
    assert_allclose(solver.factor.R.T @ solver.factor.R, A @ A.T, atol=1e-9)
    assert model.graph.meters["reverse"].sweeps == seminormal.SHARED_SWEEPS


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


@pytest.mark.parametrize(
    ("name", "large"), [("dense", 0), ("sparse", 0), ("dense", N), ("sparse", N), ("seminormal", N)]
)
@pytest.mark.parametrize("nu", [2.0, 1e4])
def test_the_inner_loop_meets_the_optimality_conditions_of_the_elastic_subproblem(
    name, large, nu, monkeypatch
):
    monkeypatch.setattr(inner, "LARGE", large)
    monkeypatch.setattr(inner, "STALLED_PASSES", 1)  # leaves more to the two fallbacks
    for seed in range(15):
        rng, m = np.random.default_rng(seed), 2 * N
        A, hessian, gradient = rng.normal(size=(m, N)), hessian_of(rng, 3), 10 * rng.normal(size=N)
        solver, model = set_up(name, A)
        centre = np.r_[np.zeros(N), rng.normal(size=m) * (seed % 3)]
        width = np.r_[np.full(N, 0.5), rng.choice([0, 1, 1, 1, 2], m)]
        bounds = Bounds(centre - width, centre + width, N, np.ones(m))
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
