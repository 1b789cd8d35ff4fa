"""Every KKT solver against a dense solve, and Algorithm 2's factors and inner loop."""

import numpy as np
import pytest
from alternative_models import MatrixPoint, dense, limited_memory, positive_definite, teach
from numpy.testing import assert_allclose

from lrambo_casadi._alternatives.choose import JACOBIAN_UPDATES, PROJECTED_METHODS
from lrambo_casadi._alternatives.hessians.bfgs import DenseBFGS
from lrambo_casadi._alternatives.seminormal import givens
from lrambo_casadi._alternatives.seminormal.mixed_secant import SecantMixedMatrices
from lrambo_casadi._alternatives.seminormal.published import PublishedSeminormalSolver
from lrambo_casadi._alternatives.total import stored
from lrambo_casadi._alternatives.total.solver import TotalQuasiNewtonSolver
from lrambo_casadi._alternatives.total.stored import StoredJacobian
from lrambo_casadi._hessian.base import Compact
from lrambo_casadi._kkt.direct.solver import DirectSolver
from lrambo_casadi._kkt.seminormal import bennett
from lrambo_casadi._kkt.seminormal.mixed import MixedMatrices
from lrambo_casadi._kkt.seminormal.solver import SeminormalSolver
from lrambo_casadi._kkt.stored.inner_loop import LOOSE
from lrambo_casadi._model import Pattern

N, M = 12, 6
ALL_FREE, ALL_ROWS = np.ones(N, dtype=bool), np.ones(M, dtype=bool)


def total(method, update="adjoint_broyden"):
    jacobian = StoredJacobian(N, keeps_null_space=method == "nullspace")
    return TotalQuasiNewtonSolver(jacobian, PROJECTED_METHODS[method], JACOBIAN_UPDATES[update], lambda: None)


def published():
    return PublishedSeminormalSolver(bennett, MixedMatrices, lambda: None)


SOLVERS = {
    "direct": lambda: DirectSolver(Pattern(N, M, *np.divmod(np.arange(M * N), N)), True, lambda: None),
    "seminormal": lambda: SeminormalSolver(bennett, MixedMatrices, lambda: None),
    "givens and secant": lambda: SeminormalSolver(givens, SecantMixedMatrices, lambda: None),
    **{method: lambda method=method: total(method) for method in PROJECTED_METHODS},
}


def reference(B, J, free, rows, gradient, fixed_step, target, delta=0.0):
    A = J[rows][:, free]
    K = np.block([[B[free][:, free], A.T], [A, -delta * np.eye(len(A))]])
    solution = np.linalg.solve(K, np.r_[-(gradient + B @ fixed_step)[free], (target - J @ fixed_step)[rows]])
    d, sigma = fixed_step.copy(), np.zeros(len(J))
    d[free], sigma[rows] = solution[: free.sum()], solution[free.sum() :]
    return d, sigma


def system(rng, free=ALL_FREE, rows=ALL_ROWS):
    return free, rows, rng.normal(size=N), rng.normal(size=N) * ~free, rng.normal(size=M) * rows


def assert_solves(step, hessian, J, given, delta=0.0):
    B = dense(hessian)
    d, sigma = reference(B, J, *given, delta)
    gradient = given[2] + sigma @ J
    for found, wanted in zip(
        (step.d, step.sigma, step.Jd, step.gradient, step.dual_residual),
        (d, sigma, J @ d, gradient, gradient + B @ d),
        strict=True,
    ):
        assert_allclose(found, wanted, atol=1e-7)


@pytest.mark.parametrize("delta", [0.0, 0.7])
@pytest.mark.parametrize("rank_one", [True, False])
@pytest.mark.parametrize("name", SOLVERS)
def test_solvers_agree_while_the_working_set_changes(name, rank_one, delta):
    rng = np.random.default_rng(1)
    J, hessian, solver = rng.normal(size=(M, N)), limited_memory(rng, N, rank_one), SOLVERS[name]()
    solver.move_to(MatrixPoint(J), hessian)
    for _ in range(12):
        given = system(rng, rng.random(N) < 0.85, rng.random(M) < 0.6)
        assert_solves(solver.solve(*given, True, delta), hessian, J, given, delta)


@pytest.mark.parametrize("name", ["direct", *PROJECTED_METHODS])
def test_a_dense_hessian_reaches_the_solvers(name):
    rng, bfgs = np.random.default_rng(2), DenseBFGS(N, rescale=True)
    bfgs.reset(1.0)
    hessian = teach(bfgs, positive_definite(rng, N), rng.normal(size=(2 * N, N)))
    J, solver, given = rng.normal(size=(M, N)), SOLVERS[name](), system(rng, np.arange(N) > 1)
    solver.move_to(MatrixPoint(J), hessian)
    assert_solves(solver.solve(*given, True), hessian, J, given)


@pytest.mark.parametrize("method", PROJECTED_METHODS)
def test_the_step_does_not_depend_on_the_scales_of_the_rows(method):
    rng = np.random.default_rng(3)
    J, hessian, given = rng.normal(size=(M, N)), limited_memory(rng, N), system(rng)
    scales, solver = 10.0 ** rng.uniform(-5, 5, M), total(method)
    solver.move_to(MatrixPoint(scales[:, None] * J), hessian)
    step = solver.solve(*given[:4], scales * given[4], True)
    d, sigma = reference(dense(hessian), J, *given)
    assert_allclose(np.r_[step.d, step.sigma * scales], np.r_[d, sigma], atol=1e-8)


@pytest.mark.parametrize("method", PROJECTED_METHODS)
def test_dependent_rows_do_no_harm(method):
    rng = np.random.default_rng(4)
    J, hessian, given = rng.normal(size=(M, N)), limited_memory(rng, N), system(rng)
    J[-1], given[4][-1] = J[0] + J[1], given[4][0] + given[4][1]
    solver = total(method)
    solver.move_to(MatrixPoint(J), hessian)
    d, _ = reference(dense(hessian), J, ALL_FREE, np.arange(M) < M - 1, *given[2:])
    assert_allclose(solver.solve(*given, True).d, d, atol=1e-7)


def moved(solver, rng, change):
    """Solve at one point, and move on to another whose Jacobian differs."""
    J, hessian = rng.normal(size=(M, N)), limited_memory(rng, N)
    solver.move_to(MatrixPoint(J), hessian)
    sigma = solver.solve(*system(rng), False).sigma
    x, difference = rng.normal(size=N), change * rng.normal(size=(M, N))
    point = MatrixPoint(J + difference, x, J @ x + change * rng.normal(size=M))
    solver.move_to(point, hessian)
    return point, hessian, sigma


@pytest.mark.parametrize("update", JACOBIAN_UPDATES)
def test_each_update_meets_its_secant_condition_at_a_new_point(update):
    solver = total("zedisdead", update)
    point, _, sigma = moved(solver, np.random.default_rng(5), 0.1)
    A, J, s = solver.stored.A, point.matrix, point.x
    met = {
        "adjoint_broyden": np.allclose(A @ s, J @ s),
        "tr1": np.allclose(A @ s, point.c),
        "tr1_adjoint": np.allclose(sigma @ A, sigma @ J),
    }
    assert [name for name in met if met[name]] == [update]
    assert point.sweeps <= 2


@pytest.mark.parametrize("update", JACOBIAN_UPDATES)
@pytest.mark.parametrize("method", PROJECTED_METHODS)
def test_the_inner_loop_reaches_the_exact_step_by_updates_alone(method, update, monkeypatch):
    rng, solver = np.random.default_rng(6), total(method, update)
    point, hessian, _ = moved(solver, rng, 0.3)
    monkeypatch.setattr(stored, "qr", lambda *_, **__: pytest.fail("the factors were recomputed"))
    given = system(rng)
    assert_solves(solver.solve(*given, True), hessian, point.matrix, given)


@pytest.mark.parametrize("update", JACOBIAN_UPDATES)
def test_an_inexact_step_descends_and_reports_true_products(update):
    rng, solver = np.random.default_rng(7), total("zedisdead", update)
    point, hessian, _ = moved(solver, rng, 0.03)
    given, J = system(rng), point.matrix
    step = solver.solve(*given, False)
    assert not np.allclose(solver.stored.A, J, atol=1e-3)
    assert_allclose(np.r_[step.Jd, step.gradient], np.r_[J @ step.d, given[2] + step.sigma @ J])
    assert_allclose(step.dual_residual - step.gradient, dense(hessian) @ step.d)
    assert step.gradient @ step.d <= (LOOSE - 1) * step.d @ dense(hessian) @ step.d


@pytest.mark.parametrize("keeps_null_space", [False, True])
def test_the_factors_follow_every_change_without_a_new_factorisation(keeps_null_space, monkeypatch):
    rng, jacobian = np.random.default_rng(8), StoredJacobian(N, keeps_null_space)
    jacobian.append(np.arange(4), rng.normal(size=(4, N)))
    monkeypatch.setattr(stored, "qr", lambda *_, **__: pytest.fail("the factors were recomputed"))
    for row in range(4, 30):
        jacobian.update(0.1 * rng.normal(size=4), rng.normal(size=N))
        jacobian.follow(np.arange(N) != row % N, 0.0)
        jacobian.append(np.array([row]), rng.normal(size=(1, N)))
        jacobian.remove(np.arange(5) == row % 5)
    factored = np.r_[(jacobian.A * jacobian.free).T, np.diag(jacobian.E)]
    assert_allclose(jacobian.Y @ np.triu(jacobian.R), factored, atol=1e-12)
    Q = np.c_[jacobian.Y, jacobian.Z]
    assert_allclose(Q.T @ Q, np.eye(N + 4 if keeps_null_space else 4), atol=1e-12)


def test_the_published_step_starts_from_the_identity():
    rng, solver = np.random.default_rng(9), published()
    J, gamma, gradient = rng.normal(size=(M, N)), 2.0, rng.normal(size=N)
    solver.move_to(MatrixPoint(J), Compact.identity(gamma, N, 0))
    step = solver.solve(ALL_FREE, ALL_ROWS, gradient, np.zeros(N), np.zeros(M), False)
    assert_allclose(solver.factor.R, np.eye(M))
    assert_allclose(step.sigma, -J @ gradient)
    assert_allclose(gamma * step.d, -gradient - step.sigma @ J)


def test_the_published_step_is_the_sqp_step_for_an_exact_factor():
    rng, solver = np.random.default_rng(10), published()
    J = np.linalg.qr(rng.normal(size=(N, M)))[0].T  # so L = I is exact
    point, hessian, given = MatrixPoint(J), limited_memory(rng, N), system(rng)
    solver.move_to(point, hessian)
    assert_solves(solver.solve(*given, False), hessian, J, given)
    # Formula (28) takes four sweeps, and J d one more.
    assert point.sweeps == len(hessian.S) + len(hessian.W) + 5


def test_the_published_factor_learns_the_last_sigma_at_a_new_point():
    rng, solver = np.random.default_rng(11), published()
    point, _, sigma = moved(solver, rng, 0.1)
    solver.solve(ALL_FREE, ALL_ROWS, rng.normal(size=N), np.zeros(N), np.zeros(M), False)
    R, J = solver.factor.R, point.matrix
    assert_allclose(R.T @ R @ sigma, J @ J.T @ sigma)
