import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import INF, METHODS, solve, solved

pytestmark = pytest.mark.parametrize("kkt", METHODS)
x = ca.SX.sym("x", 2)
a, b = x[0], x[1]
DISTANCE = (a - 2) ** 2 + (b - 1) ** 2


def near(found, wanted, tolerance=1e-5):
    assert_allclose(found, wanted, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("lbg", [[1, 1, 2], -INF])
def test_duplicate_and_dependent_rows(kkt, lbg):
    nlp = dict(x=x, f=DISTANCE, g=ca.vertcat(a + b, a + b, 2 * a + 2 * b))
    near(solved(nlp, kkt, lbg=lbg, ubg=[1, 1, 2])["x"], [1, 0])


def test_more_consistent_equalities_than_variables(kkt):
    nlp = dict(x=x, f=DISTANCE, g=ca.vertcat(a * b - 2, a + b - 3, a**2 + b**2 - 5, b - a - 1))
    near(solved(nlp, kkt, x0=[0.3, 4], lbg=0, ubg=0)["x"], [1, 2])


@pytest.mark.parametrize("f", [DISTANCE, a**2 + 2 * b**2, ca.SX(0)], ids=["sloped", "flat", "none"])
def test_zero_jacobian_at_the_start(kkt, f):
    answer = solved(dict(x=x, f=f, g=a**2 + b**2), kkt, x0=0, lbg=1, ubg=1)
    near(answer["g"], 1)


def test_inconsistent_linearisation(kkt):
    nlp = dict(x=x, f=DISTANCE, g=ca.vertcat(a**2 + b**2, a))
    answer = solved(nlp, kkt, x0=[0.1, 0], lbg=[9, -1], ubg=[INF, 1])
    near(answer["x"], [1, 8**0.5])


@pytest.mark.parametrize("objective", [1e-2, 1, 1e9])
@pytest.mark.parametrize("rows", [(1e-8, 1e8), (1e8, 1e-8), (1e-6, 1e-6), (1e10, 1)])
def test_scales_many_orders_apart(kkt, objective, rows):
    g = ca.vertcat(rows[0] * (a - 2 * b + 1), rows[1] * (a**2 / 4 + b**2))
    nlp = dict(x=x, f=objective * DISTANCE, g=g)
    answer, stats = solve(nlp, kkt, x0=2, lbg=[0, -INF], ubg=[0, rows[1]])
    assert stats["success"]
    near(answer["x"], [(7**0.5 - 1) / 2, (7**0.5 + 1) / 4])
    near(answer["lam_g"] * rows / objective, [1.594491, 1.846591], 1e-4)


def test_variables_scaled_many_orders_apart(kkt):
    z, scale = ca.SX.sym("z", 20), np.logspace(-3, 3, 20)
    nlp = dict(x=z, f=ca.sumsqr(z * scale - 1) + ca.sum1((z * scale - 1) ** 4))
    answer, stats = solve(nlp, kkt)
    near(answer["x"] * scale, 1, 1e-4)
    assert stats["success"] and stats["iter_count"] < 200


def test_multipliers_that_start_far_too_large_cause_no_crawl(kkt):
    z = ca.SX.sym("z", 8)
    scale, rows = np.array([4, 4, 4, 4, 4, 0.25, 4, 4]), np.array([10, 1, 1, 1, 0.1, 1])
    v = z / scale
    f = 3 * (ca.dot(1 + np.arange(8) / 4, v**2) + 0.1 * ca.exp(v[0] + v[5]))
    g = ca.vertcat(v[0] + v[7] + 0.1 * v[0] ** 2, v[1] + 0.1 * v[1] ** 3, v[2], v[3], v[4], v[0] * v[1])
    lbx, ubx = np.full(8, -INF), np.full(8, INF)
    lbx[5], ubx[6] = 0.7, -0.6
    limits = dict(lbg=rows * [1, 1, -INF, 0.5, -3, -INF], ubg=rows * [1, INF, -1, 3, -0.5, 9])
    _, stats = solve(
        dict(x=z, f=f, g=g * rows), kkt, x0=0.1 * scale, lbx=lbx * scale, ubx=ubx * scale, **limits
    )
    assert stats["success"] and stats["iter_count"] < 30


def test_start_outside_the_bounds(kkt):
    near(solved(dict(x=x, f=DISTANCE), kkt, x0=[-50, 50], lbx=0, ubx=1.5)["x"], [1.5, 1])


def test_fixed_variables_get_their_multipliers(kkt):
    answer = solved(dict(x=x, f=DISTANCE, g=a + b), kkt, lbx=[3, -INF], ubx=[3, INF], ubg=3)
    near(answer["x"], [3, 0])
    near(answer["lam_x"], [-4, 0])
    near(answer["lam_g"], [2])


def test_all_variables_fixed(kkt):
    answer = solved(dict(x=x, f=DISTANCE, g=a + b), kkt, lbx=[3, 0], ubx=[3, 0], ubg=4)
    near(answer["lam_x"], [-2, 2])
    assert (
        solve(dict(x=x, g=a + b), kkt, lbx=1, ubx=1, ubg=1)[1]["return_status"]
        == "Infeasible_Problem_Detected"
    )


def test_no_objective(kkt):
    answer = solved(dict(x=x, g=ca.vertcat(ca.exp(a) - b, a + b - 1)), kkt, x0=[3, 3], lbg=0, ubg=0)
    near(answer["x"], [0, 1])


def test_no_constraints(kkt):
    near(solved(dict(x=x, f=100 * (b - a**2) ** 2 + (1 - a) ** 2), kkt, x0=[-1.2, 1])["x"], 1)


def test_rows_without_bounds_or_variables(kkt):
    nlp = dict(x=x, f=DISTANCE, g=ca.vertcat(a * b, 0, 1))
    near(solved(nlp, kkt, lbg=[-INF, 0, 0], ubg=[INF, 0, 2])["x"], [2, 1])


@pytest.mark.parametrize(("n", "curvature"), [(8, 0), (8, 1), (70, 0), (70, 1)])
def test_linear_and_quadratic_programs(kkt, n, curvature):
    rng = np.random.default_rng(n)
    z, A = ca.SX.sym("z", n), rng.normal(size=(n // 2, n))
    nlp = dict(x=z, f=ca.dot(rng.normal(size=n), z) + curvature * ca.sumsqr(z[: n // 2]), g=ca.DM(A) @ z)
    solved(nlp, kkt, lbx=-1, ubx=3, lbg=np.where(np.arange(n // 2) % 3, -INF, 1), ubg=1)


def test_not_finite_trial_points_shorten_the_step(kkt):
    nlp = dict(x=x, f=50 * a - ca.log(a) + b**2, g=ca.sqrt(a) + b)
    near(solved(nlp, kkt, x0=[3, 1], ubg=5)["x"], [0.02, 0])


@pytest.mark.parametrize("warm", [0, 1])
@pytest.mark.parametrize(
    ("term", "best"), [(-ca.sqrt(a), 0.25), (-ca.log(a), 1), (a * ca.log(a), np.exp(-2))]
)
def test_root_or_logarithm_starting_at_its_bound(kkt, term, best, warm):
    answer = solved(dict(x=x, f=a + term + b**2, g=a + b), kkt, x0=0, lbx=[0, -INF], ubg=9, lam_g0=warm)
    near(answer["x"], [best, 0])


def test_solution_at_a_bound_where_the_derivative_is_infinite(kkt):
    answer, stats = solve(dict(x=x, f=ca.sqrt(a) + (b - 1) ** 2), kkt, x0=1, lbx=0)
    assert stats["success"]
    near(answer["x"], [0, 1])


def test_root_of_a_variable_fixed_at_zero(kkt):
    nlp = dict(x=x, f=ca.sqrt(a) + (b - 1) ** 2, g=ca.sqrt(a) + b)
    answer, stats = solve(nlp, kkt, lbx=[0, -INF], ubx=[0, INF], ubg=0.5)
    assert stats["success"]
    near(answer["x"], [0, 0.5])


def test_the_model_is_never_evaluated_outside_the_bounds(kkt):
    seen = []

    class Spy(ca.Callback):
        def get_sparsity_in(self, _):
            return ca.Sparsity.dense(2)

        def eval(self, inputs):
            seen.append(inputs[0].full().ravel())
            return [0]

        def has_jacobian(self):
            return True

        def get_jacobian(self, name, inputs, outputs, options):
            symbols = [ca.MX.sym("x", 2), ca.MX.sym("out")]
            return ca.Function(name, symbols, [ca.DM.zeros(1, 2)], inputs, outputs, options)

    spy, z = Spy(), ca.MX.sym("z", 2)
    spy.construct("spy")
    nlp = dict(x=z, f=spy(z) - z[0] - 3 * z[1], g=ca.sumsqr(z))
    for lbg in (0.5, 9):  # the second is infeasible, so every recovery runs
        solve(nlp, kkt, x0=[7, -7], lbx=0.1, ubx=0.7, lbg=lbg, ubg=lbg + 0.1)
    assert len(seen) > 5 and np.min(seen) >= 0.1 and np.max(seen) <= 0.7


@pytest.mark.parametrize(
    ("nlp", "x0", "name"),
    [
        (dict(x=x, f=DISTANCE, g=ca.vertcat(a, ca.log(b))), [1, -5], "value of g[1]"),
        (dict(x=x, f=ca.sqrt(-1 - a**2)), 0, "value of the objective"),
        (dict(x=x, f=DISTANCE), [0, np.nan], "start of x[1]"),
    ],
)
def test_a_start_beyond_repair_is_named(kkt, nlp, x0, name, capsys):
    _, stats = solve(nlp, kkt, {"print_level": 1}, x0=x0)
    assert stats["return_status"] == "Invalid_Number_Detected" and not stats["success"]
    assert name in capsys.readouterr().out


@pytest.mark.parametrize(
    ("g", "arguments", "least"),
    [
        (ca.vertcat(a + b, a + b), dict(lbg=[-INF, 3], ubg=[1, INF]), 1.0),
        (a**2 + b**2, dict(ubg=-1), 1.0),
        (ca.vertcat(a**2 + b**2, (a - 4) ** 2 + b**2), dict(ubg=1), 3.0),
        (a * b, dict(lbx=0, ubx=1, lbg=2), 1.0),
        (ca.vertcat(ca.exp(a) + b**2, a), dict(lbg=[0, 0], ubg=[0.5, INF]), 0.297),
    ],
)
def test_infeasible_problems_return_the_least_infeasible_point(kkt, g, arguments, least, capsys):
    answer, stats = solve(dict(x=x, f=DISTANCE, g=g), kkt, {"print_level": 1}, x0=[0.5, 0.7], **arguments)
    assert stats["return_status"] == "Infeasible_Problem_Detected" and stats["iter_count"] < 300
    excess = np.maximum(arguments.get("lbg", -INF) - answer["g"], answer["g"] - arguments.get("ubg", INF))
    assert excess.max() == pytest.approx(least, rel=0.15)
    assert f"Most violated: g[{excess.argmax()}]" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("f", "g"),
    [
        (a + b**2, None),
        (-(a**2) + b**2, None),
        (-ca.exp(a), b),
        (-a - b, a - b),
        (-b, b - a**2),
        (-a * b, a - 2 * b),
    ],
)
def test_unbounded_problems_diverge(kkt, f, g):
    nlp, limits = (dict(x=x, f=f), {}) if g is None else (dict(x=x, f=f, g=g), dict(lbg=0, ubg=0))
    assert solve(nlp, kkt, x0=[1, 0.5], **limits)[1]["return_status"] == "Diverging_Iterates"


def test_a_curved_row_that_is_met_does_not_slow_a_divergence(kkt):
    _, stats = solve(dict(x=x, f=-a - b, g=a * b), kkt, x0=[0.3, 0.51], lbg=1)
    assert stats["return_status"] == "Diverging_Iterates" and max(count for _, count in stats["phases"]) < 100


def test_a_divergence_that_rounding_ends_is_reported(kkt):
    z, rng = ca.SX.sym("z", 6), np.random.default_rng(0)
    nlp = dict(x=z, f=ca.sumsqr(ca.DM(rng.normal(size=(3, 6))) @ z) + ca.dot(rng.normal(size=6), z))
    assert solve(nlp, kkt)[1]["return_status"] == "Diverging_Iterates"


def test_a_far_start_does_not_hide_the_gradient_behind_the_scaling(kkt):
    near(solved(dict(x=x, f=ca.cosh(a - 1) + ca.cosh(b)), kkt, x0=[25, 3])["x"], [1, 0])


def test_inactive_rows_and_bounds_have_exactly_zero_multipliers(kkt):
    nlp = dict(x=x, f=DISTANCE, g=ca.vertcat(a + b, a - b, a * b))
    warm = dict(lam_g0=[2, 1e-9, -0.5], lam_x0=1e-9, x0=[1, 0])
    for start in ({}, warm):
        answer = solved(nlp, kkt, lbx=-5, ubx=5, lbg=-9, ubg=[1, 9, 9], **start)
        assert answer["lam_g"][0] > 0 and not answer["lam_g"][1:].any() and not answer["lam_x"].any()
