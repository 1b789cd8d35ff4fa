import numpy as np
import pytest
from kkt_systems import N, bounds_of, set_up
from numpy.testing import assert_allclose
from solving import single_shooting, solve, state_constrained_control

from lrambo_casadi._hessian.base import Compact
from lrambo_casadi._iterate import Iterate
from lrambo_casadi._kkt.base import REGULARISATION
from lrambo_casadi._kkt.seminormal import forcing
from lrambo_casadi._kkt.seminormal.band import band_factor
from lrambo_casadi._kkt.seminormal.coupling import find_coupling
from lrambo_casadi._kkt.seminormal.gram import Gram
from lrambo_casadi._kkt.seminormal.sharing import Sharing
from lrambo_casadi._qp import dual
from lrambo_casadi._qp.passes import ACTIVE, Subproblem

M, WIDTH = 200, 32
EVERY_ROW = np.arange(M)


def differences(order=2):
    """Rows whose entries cancel, and whose Gram matrix is banded and ill-conditioned."""
    return np.diff(np.eye(M + order), order, axis=0)


def gram_of(A, x=0.0, weights=1.0):
    model, ones = set_up("seminormal", A)[1], np.ones(A.shape[1])
    return Gram(model.evaluate(x * ones), weights * ones, lambda: None), model.graph.meters


def sweeps(meters):
    return meters["forward"].sweeps + meters["reverse"].sweeps


def meet(solver, A, target, exact=True, free=None):
    m, n = A.shape
    free = np.ones(n, dtype=bool) if free is None else free
    return solver.solve(free, np.ones(m, dtype=bool), np.zeros(n), np.zeros(n), target, exact)


@pytest.mark.parametrize("shape", ["band", "shuffled", "long column", "long row"])
def test_coloured_sweeps_give_the_exact_gram_matrix(shape):
    rng, A = np.random.default_rng(0), differences()
    if shape != "band":
        A = rng.permutation(A)
    if shape == "long column":
        A[:, 7] = rng.normal(size=M)
    if shape == "long row":
        A[7] = rng.normal(size=M + 2)
    weights = rng.uniform(0, 2, M + 2) * (np.arange(M + 2) % 5 > 0)
    gram, meters = gram_of(A, weights=weights)
    coupling, rows = find_coupling(gram, WIDTH), np.flatnonzero(EVERY_ROW % 9)
    before = sweeps(meters)
    assert_allclose(coupling.matrix(gram, rows), (A[rows] * weights) @ A[rows].T, atol=1e-11)
    assert sweeps(meters) - before == coupling.sweeps(rows) <= 22


def test_a_dense_jacobian_is_told_from_one_deal_of_reverse_sweeps():
    gram, meters = gram_of(np.random.default_rng(0).normal(size=(80, 90)))
    assert find_coupling(gram, WIDTH) is None
    assert sweeps(meters) == WIDTH


def test_pairs_that_were_zero_at_first_are_found_later():
    A, sharing = differences(), Sharing(may_seek=True)
    later = A.copy()
    later[3, 150] = 1.0
    sharing.refine(gram_of(A)[0], EVERY_ROW)
    for J in (later, A, later):
        gram, meters = gram_of(J)
        assert_allclose(sharing.matrix(gram, EVERY_ROW), J @ J.T, atol=1e-12)
    assert sweeps(meters) == sharing.sweeps(EVERY_ROW)


def test_the_completed_band_fits_rows_that_fade_along_a_trajectory():
    lag = np.maximum(EVERY_ROW[:, None] - EVERY_ROW + 1, 0)
    A = np.exp(-0.3 * lag) * np.sin(lag)
    gram, meters = gram_of(A)
    R = band_factor(gram, EVERY_ROW, 16, (A * A).sum(axis=1), np.zeros(M))
    assert np.linalg.cond(np.linalg.solve(R.T, A)) < 1.5 < 6 < np.linalg.cond(A)
    assert sweeps(meters) == 32


def test_rows_without_a_band_start_out_orthogonal():
    A = np.random.default_rng(0).normal(size=(48, 400))
    R = band_factor(gram_of(A)[0], np.arange(48), 16, np.ones(48), np.zeros(48))
    assert_allclose(R, np.diag(np.linalg.norm(A, axis=1)), rtol=0.2)


def test_a_poor_factor_is_rebuilt_until_it_is_true():
    rng, m = np.random.default_rng(0), 120
    A = rng.normal(size=(m, m)) @ np.diag(np.logspace(0, -2, m))
    (solver, model), target = set_up("seminormal", A), rng.normal(size=m)
    solver.move_to(model.evaluate(np.zeros(m)), Compact.identity(1.0, m, 0))
    assert_allclose(meet(solver, A, target).Jd, target, atol=1e-4)
    assert solver.rebuilds == 2


def test_once_the_coupling_is_known_a_new_point_costs_few_sweeps():
    rng, A = np.random.default_rng(0), differences(1)
    (solver, model), hessian = set_up("seminormal", A), Compact.identity(1.0, M + 1, 0)
    for x in rng.uniform(-1, 1, (3, M + 1)):
        before, target = sweeps(model.graph.meters), rng.normal(size=M)
        solver.move_to(model.evaluate(x), hessian)
        assert_allclose(meet(solver, A, target).Jd, target, atol=1e-6)
    assert sweeps(model.graph.meters) - before <= 11


@pytest.mark.parametrize("name", ["dense", "sparse", "seminormal"])
def test_a_huge_entry_of_a_fixed_variable_does_not_soften_its_row(name):
    A = np.array([[1.0, 1e9]])
    solver, model = set_up(name, A)
    solver.move_to(model.evaluate(np.zeros(2)), Compact.identity(1.0, 2, 0))
    step = meet(solver, A, np.ones(1), free=np.array([True, False]))
    assert step.d[0] == pytest.approx(1, abs=10 * REGULARISATION)


def test_the_tolerance_follows_the_contraction_of_the_steps():
    rule, one = forcing.Forcing(), np.ones(1)
    assert rule.allowed(one, 1.0, exact=False, cheap=False) == forcing.LOOSE
    for last, tolerance in ((1.0, forcing.ROUGH), (10.0, 0.05), (1e6, forcing.LOOSE)):
        rule.note(last * one)
        rule.move()
        assert rule.allowed(one, 1.0, exact=False, cheap=False) == pytest.approx(tolerance)
        assert rule.allowed(one, 1.0, exact=False, cheap=True) == forcing.LOOSE
        assert rule.allowed(one, 1.0, exact=True, cheap=False) == forcing.TIGHT


def test_dual_passes_free_many_bounds_in_few_passes():
    n = 10 * N
    solver, model = set_up("seminormal", np.zeros((0, n)))
    point, bounds = model.evaluate(np.zeros(n)), bounds_of(np.full(n, -1.0), np.ones(n), n)
    solver.move_to(point, Compact.identity(1.0, n, 0))
    iterate = Iterate(point, np.zeros(0), np.linspace(-0.5, 0.5, n), bounds)
    problem = Subproblem(solver, iterate, 1e4, np.zeros(n), lambda: None, lambda: False)
    start = problem.take_pass(np.full(n, ACTIVE), np.zeros(0), True)
    start.y = np.ones(n)
    assert_allclose(dual.dual_passes(problem, start).change, -iterate.gradient)
    assert problem.passes < 15


@pytest.mark.parametrize(
    ("problem", "most_sweeps"),
    [(state_constrained_control(100), 1000), (single_shooting(2000, 200), 200)],
    ids=["multiple shooting", "single shooting"],
)
def test_control_takes_about_the_iterations_of_the_direct_step(problem, most_sweeps):
    (nlp, arguments), options = problem, dict(hessian="lsr1", barrier_start="no")
    direct, stats = (solve(nlp, kkt, options, **arguments)[1] for kkt in ("direct", "seminormal"))
    assert stats["success"] and stats["n_call_nlp_jac_g"] == 0
    assert stats["iter_count"] <= 1.5 * direct["iter_count"]
    assert stats["n_forward_sweeps"] + stats["n_reverse_sweeps"] <= most_sweeps
