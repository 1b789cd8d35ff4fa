"""The libraries that factor a symmetric matrix, and the choice among them."""

import gc
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
import qdldl
import scipy.sparse as sp
from numpy.testing import assert_allclose
from solving import make, state_constrained_control

from lrambo_casadi._kkt.direct import layout, libraries, sparse
from lrambo_casadi._kkt.direct.libraries import Feral, Fill, Lapack, Qdldl, SuperLu, Triangle, choose_library

N, M = 30, 12
needs_feral = pytest.mark.skipif(not libraries._has_feral(), reason="feral has no wheel for this platform")
FERAL = pytest.param(Feral, marks=needs_feral)


@pytest.fixture
def without_feral(monkeypatch):
    monkeypatch.setitem(sys.modules, "feral", None)
    monkeypatch.setattr(libraries, "_has_feral", libraries._has_feral.__wrapped__)


def upper_of(matrix):
    upper = sp.triu(matrix, format="csc")
    upper.sort_indices()
    return upper


def pattern_of(upper):
    size = upper.shape[0]
    return Triangle(size, upper.indices, np.repeat(np.arange(size), np.diff(upper.indptr)))


def saddle_point_matrix(rng, shift, corner):
    """The pattern is the same in every call. A negative `shift` makes the first block indefinite."""
    H = sp.diags([rng.uniform(-1, 1, N - 1), np.linspace(2, 9, N) + shift], [1, 0])
    J = sp.diags([rng.uniform(1, 2, M) for _ in range(3)], [0, 5, 17], shape=(M, N))
    upper = upper_of(sp.bmat([[H, J.T], [None, -sp.identity(M)]]))
    upper.data[upper.indptr[N + 1 :] - 1] = -corner
    return upper, (upper + sp.triu(upper, 1).T).toarray()


@pytest.mark.parametrize(
    ("kind", "corner"),
    [
        *[(Lapack, 0.1), (Qdldl, 0.1), (SuperLu, 0.1), (Lapack, 0.0), (SuperLu, 0.0)],
        *[pytest.param(Feral, corner, marks=needs_feral) for corner in (0.1, 0.0)],
    ],
)
def test_each_gives_the_solution_and_the_inertia_for_one_matrix_after_another(kind, corner):
    rng, inertias = np.random.default_rng(0), set()
    library = kind(pattern_of(saddle_point_matrix(rng, 0, corner)[0]))
    for shift in (0, -5.3, -20, 1):
        upper, matrix = saddle_point_matrix(rng, shift, corner)
        positive, b = np.count_nonzero(np.linalg.eigvalsh(matrix) > 0), rng.normal(size=N + M)
        assert library.factor(upper.data) == positive
        assert_allclose(library.solve(b), np.linalg.solve(matrix, b), atol=1e-8)
        inertias.add(positive)
    assert len(inertias) == 3


@pytest.mark.parametrize("kind", [Lapack, Qdldl, SuperLu, FERAL])
def test_a_singular_matrix_is_not_called_definite_and_spoils_no_later_one(kind):
    upper = upper_of(np.ones((2, 2)))
    library = kind(pattern_of(upper))
    for _ in range(2):
        assert library.factor(np.ones(3)) < 2
        assert library.factor(np.array([2.0, 1.0, 2.0])) == 2
        assert_allclose(library.solve(np.array([3.0, 3.0])), 1)


def mesh(*sides):
    """The pattern of differences between neighbours, diagonals included."""
    matrix = sp.identity(1)
    for side in sides:
        matrix = sp.kron(matrix, sp.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(side, side)), format="csr")
    return matrix


def arrowhead(size):
    border = np.ones((size, 1))
    return sp.bmat([[np.ones((1, 1)), border.T], [border, mesh(size)]])


@pytest.mark.parametrize(
    ("pattern", "kind"),
    [
        (lambda: mesh(8, 8), Lapack),
        (lambda: mesh(20_000), Qdldl),
        (lambda: arrowhead(20_000), Qdldl),
        (lambda: mesh(70, 70), Qdldl),
        pytest.param(lambda: mesh(20, 20, 20), Feral, marks=needs_feral),
    ],
    ids=["small", "band", "band with a dense row", "two dimensions", "three dimensions"],
)
def test_the_choice_follows_the_structure(pattern, kind):
    upper = pattern_of(upper_of(pattern()))
    fill = Fill(upper)
    assert type(choose_library(upper, fill, pivoting=False)) is kind
    assert choose_library(upper, fill, pivoting=True).pivots


@pytest.mark.parametrize("hessian", ["lsr1", "exact"])
def test_a_pattern_is_analysed_once_for_all_working_sets_and_solves(monkeypatch, hessian):
    analyses = []

    def count(module, name):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: analyses.append(name) or original(*a, **k))

    count(qdldl, "Solver")
    count(layout, "Fill")
    nlp, arguments = state_constrained_control(80)
    solver, counts = make(nlp, kkt="direct", hessian=hessian), []
    for start in (arguments["x0"], 0.1):
        solver(**arguments | dict(x0=start))
        assert solver.stats()["success"] and solver.stats()["iter_count"] > 2
        counts.append(sorted(analyses))
    assert counts[0] == counts[1] == ["Fill", "Solver"]


@needs_feral
def test_a_solver_that_has_pivoted_can_pass_to_another_thread(monkeypatch, capfd):
    monkeypatch.setattr(sparse, "choose_library", lambda upper, *_: Feral(upper))
    x = ca.SX.sym("x", 300)
    nlp = dict(x=x, f=ca.sumsqr(x - 2), g=x[1:] * x[:-1])
    solvers = [make(nlp)]
    here = float(solvers[0](x0=1.5, lbg=1, ubg=1)["f"])
    with ThreadPoolExecutor(1) as pool:
        there = pool.submit(lambda: float(solvers.pop()(x0=1.5, lbg=1, ubg=1)["f"])).result()
        pool.submit(gc.collect).result()
    assert there == here and not capfd.readouterr().err


def test_without_feral_a_wide_factor_is_made_by_the_others(without_feral):
    upper = pattern_of(upper_of(mesh(20, 20, 20)))
    fill = Fill(upper)
    assert [type(choose_library(upper, fill, pivoting)) for pivoting in (False, True)] == [Qdldl, SuperLu]


@pytest.mark.parametrize("hessian", ["lsr1", "exact"])
def test_without_feral_a_solve_that_pivots_ends_at_the_same_point(without_feral, monkeypatch, hessian):
    nlp, arguments = state_constrained_control(80)
    expected = make(nlp, kkt="direct", hessian=hessian)(**arguments)
    monkeypatch.setattr(sparse, "choose_library", lambda upper, fill, _: choose_library(upper, fill, True))
    solver = make(nlp, kkt="direct", hessian=hessian)
    assert_allclose(solver(**arguments)["f"], expected["f"], rtol=1e-6)
    assert solver.stats()["return_status"] == "Solve_Succeeded"


def test_a_fine_mesh_needs_no_pivoting_factor(monkeypatch):
    """Second differences of 2000 points: regularisation spoils a few smooth modes, which solves refine."""
    made, factor = [], Feral.factor
    monkeypatch.setattr(Feral, "factor", lambda *given, **named: made.append(1) or factor(*given, **named))
    x, t = ca.MX.sym("x", 2000), np.linspace(0, 1, 2000)
    solver = make({"x": x, "f": ca.sumsqr(x - t**2), "g": ca.diff(x, 2)}, hessian="exact", max_iter=1)
    found = solver(lbg=0, ubg=0)["x"].full().ravel()
    assert_allclose(found, np.polyval(np.polyfit(t, t**2, 1), t), atol=1e-4)
    assert not made


def test_large_multipliers_do_not_hide_the_error_of_an_unpivoted_step():
    """Regularisation damps the flat variables, whose forces are tiny beside those on the rows."""
    stiff, flat, active = (ca.SX.sym(name, 50) for name in ("stiff", "flat", "active"))
    objective = 1e4 * ca.sumsqr(stiff) + 1e-6 * ca.sumsqr(flat) + 1e5 * ca.sum1(active)
    nlp = {"x": ca.vertcat(stiff, flat, active), "f": objective, "g": active}
    solver = make(nlp, hessian="exact", scaling="none", tol=1e-10)
    found = solver(x0=np.repeat([0, 100, 0], 50), lam_g0=-1e5, lbg=0, ubg=0)["x"].full()
    assert solver.stats()["iter_count"] <= 3 and np.abs(found).max() < 1e-2


def test_a_fine_mesh_takes_as_few_iterations_as_a_coarse_one():
    """A batch reactor. Its flat start calls for the soft corner, under which the rest looks concave."""
    n = 14_000
    a, b, da, db, T = (ca.MX.sym(name, n) for name in ("a", "b", "da", "db", "T"))
    made, lost = 4000 * ca.exp(-2500 / T) * a**2, 6.2e5 * ca.exp(-5000 / T) * b
    slopes = [da - n * ca.diff(ca.vertcat(1, a)), db - n * ca.diff(ca.vertcat(0, b))]
    rows = ca.vertcat(*slopes, da + made, db - made + lost)
    solver = make({"x": ca.vertcat(a, b, da, db, T), "f": -100 * b[-1], "g": rows}, max_iter=35)
    start, lower, upper = np.repeat(
        [[0.5, 0.5, 0, 0, 330], [0, 0, -np.inf, -np.inf, 298], [1, 1, np.inf, np.inf, 398]], n, axis=1
    )
    answer = solver(x0=start, lbx=lower, ubx=upper, lbg=0, ubg=0)
    assert solver.stats()["return_status"] == "Solve_Succeeded"
    assert_allclose(float(answer["f"]), -61.08, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_rounding_in_an_unpivoted_factor_does_not_make_a_flat_fit_look_concave(seed):
    """Its short rows are eliminated first, and their rounding exceeds the least curvature."""
    n, weight, rng = 60, 1e-6, np.random.default_rng(seed)
    M, slopes = rng.normal(size=(n // 2, 2 * n)) / np.sqrt(n), rng.uniform(0.5, 2, n)
    z = ca.SX.sym("z", 2 * n)
    f = ca.sumsqr(ca.DM(M) @ z - 1) + weight * ca.sumsqr(z - 1)
    solver = make({"x": z, "f": f, "g": z[n:] - ca.DM(slopes) * z[:n]}, hessian="exact")
    answer = solver(x0=0, lbg=0, ubg=0)
    A = np.vstack((M, np.sqrt(weight) * np.eye(2 * n))) @ np.vstack((np.eye(n), np.diag(slopes)))
    least = np.linalg.lstsq(A, np.r_[np.ones(n // 2), np.full(2 * n, np.sqrt(weight))], rcond=None)[1]
    assert solver.stats()["success"] and solver.stats()["iter_count"] <= 6
    assert_allclose(float(answer["f"]), least[0], rtol=1e-5)
