"""The units in which a model is written change neither its solution nor much of the work."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from both_hosts import Problem, in_both_hosts, in_casadi, succeeded
from numpy.testing import assert_allclose, assert_array_equal
from solving import INF, METHODS, flat, make

from lrambo_casadi._scaling import scaler as scaling_module


@pytest.fixture(params=METHODS)
def kkt(request):
    return request.param


def restated(problem, variables, rows, objective=1.0):
    """Each variable, row and the objective is multiplied by its factor."""

    def model(z, host):
        f, *plain = problem.model([each / float(u) for each, u in zip(z, variables, strict=True)], host)
        return objective * f, *([float(r) * part for part in row] for row, r in zip(plain, rows, strict=True))

    return Problem(model, *(each * variables for each in problem.vectors()))


def random_convex(rng, n=6):
    """Two equalities, a ball and a box, with one solution."""
    centre, weights, A = rng.uniform(0, 4, n), rng.uniform(1, 3, n), rng.normal(size=(2, n))
    inside = rng.uniform(1, 2, n)

    def model(x, host):
        f = sum(w * (v - c) ** 2 + host.exp(v / 2) for v, w, c in zip(x, weights, centre, strict=True))
        planes = [
            (b, sum(v * a for v, a in zip(x, row, strict=True)), b)
            for row, b in zip(A, A @ inside, strict=True)
        ]
        return f, (-INF, sum(v**2 for v in x), 1.1 * inside @ inside), *planes

    return Problem(model, rng.uniform(1, 2, n), 0.5, INF)


def test_random_units_give_the_same_solution_in_nearly_as_many_iterations(kkt):
    counts = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        problem = random_convex(rng)
        u, r, w = 10.0 ** rng.integers(-3, 7, 6), 10.0 ** rng.integers(-2, 7, 3), 10.0 ** rng.integers(-3, 6)
        plain, other = (succeeded(in_casadi(each, kkt=kkt)) for each in (problem, restated(problem, u, r, w)))
        assert_allclose(other.x / u, plain.x, rtol=1e-4)
        assert_allclose(other.lam_g * r / w, plain.lam_g, rtol=1e-3, atol=1e-4)
        assert_allclose(other.lam_x * u / w, plain.lam_x, rtol=1e-3, atol=1e-4)
        counts.append((plain.iterations, other.iterations))
    plain, other = np.transpose(counts)
    assert other.sum() <= 1.4 * plain.sum() and np.all(other <= 2 * plain)


FLOW, HEAT_CAPACITY, LATENT_HEAT, FEED_TEMPERATURE = 50.0, 75.0, 4e4, 300.0  # mol/s, J/(mol K), J/mol, K


def boiler_rows(x, host):
    temperature, pressure, duty, vapour, power = x
    return (
        (0, pressure - 1e5 * host.exp(13.1 - 4890 / temperature), 0),
        (0, duty - FLOW * (HEAT_CAPACITY * (temperature - FEED_TEMPERATURE) + LATENT_HEAT * vapour), 0),
        (0, power - FLOW * vapour * 8.314 * temperature * pressure / 1e5, 0),
    )


def boiler_at(temperature, vapour):
    pressure = 1e5 * np.exp(13.1 - 4890 / temperature)
    duty = FLOW * (HEAT_CAPACITY * (temperature - FEED_TEMPERATURE) + LATENT_HEAT * vapour)
    return np.array(
        [temperature, pressure, duty, vapour, FLOW * vapour * 8.314 * temperature * pressure / 1e5]
    )


def boiler(model):
    """Kelvins, pascals, watts, a fraction and watts. All but the first start at 0."""
    return Problem(model, [300, 0, 0, 0, 0], [280, 0, -INF, 0, -INF], [450, 5e5, INF, 1, INF])


# The least duty that yields 200 kW lies at the highest pressure.
DESIGN = boiler(lambda x, host: (x[2], *boiler_rows(x, host), (2e5, x[4], INF)))
HOTTEST = 4890 / (13.1 - np.log(5))
BEST_DESIGN = boiler_at(HOTTEST, 2e5 / (FLOW * 8.314 * HOTTEST * 5))
RUNNING = boiler_at(400, 0.4)
SIMULATION = boiler(
    lambda x, host: (0, *boiler_rows(x, host), *((RUNNING[i], x[i], RUNNING[i]) for i in (1, 2)))
)


@in_both_hosts
@pytest.mark.parametrize(
    ("problem", "best"), [(DESIGN, BEST_DESIGN), (SIMULATION, RUNNING)], ids=["design", "simulation"]
)
def test_a_process_in_pascals_and_watts_that_starts_at_zero(host, kkt, problem, best):
    solution = succeeded(host(problem, kkt=kkt))
    assert_allclose(solution.x, best, rtol=1e-6)
    assert solution.iterations <= 60


def test_good_units_are_left_alone(kkt):
    problem = random_convex(np.random.default_rng(0))
    auto, none = (succeeded(in_casadi(problem, kkt=kkt, scaling=scaling)) for scaling in ("auto", "none"))
    assert auto.iterations == none.iterations
    assert_array_equal(auto.x, none.x)


# Powers of two, so that factors which undo them add no rounding.
VARIABLE_UNITS, ROW_UNITS = 2.0 ** np.array([20, -12, 0, 30, 9, -5]), 2.0 ** np.array([15, -9, 24])


def solve_with_suffix(problem, kkt, variables, rows):
    block = problem.for_pyomo()
    block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    block.scaling_factor.update(zip(block.x.values(), 1 / variables, strict=True))
    block.scaling_factor.update(zip(block.rows.values(), 1 / rows, strict=True))
    options = {"kkt": kkt, "nlp_scaling_method": "user-scaling"}
    report = pyo.SolverFactory("lrambo").solve(block, options=options).solver
    assert report.return_status == "Solve_Succeeded"
    return np.array([each.value for each in block.x.values()]), report.iterations


def solve_with_opti(problem, kkt, variables, rows):
    opti = ca.Opti()
    x, (x0, lbx, _) = opti.variable(len(variables)), problem.vectors()
    opti.set_linear_scale(x, variables)
    opti.set_initial(x, x0)
    f, *limited = problem.model(ca.vertsplit(x), ca)
    opti.minimize(f)
    opti.subject_to(x >= lbx, variables)
    for (lower, body, upper), unit in zip(limited, rows, strict=True):
        opti.subject_to(body == upper if lower == upper else body <= upper, unit)
    opti.solver("lrambo", {"print_time": False}, {"kkt": kkt, "print_level": 0})
    solution = opti.solve()
    return solution.value(x), solution.stats()["iter_count"]


@pytest.mark.parametrize("solve", [solve_with_suffix, solve_with_opti])
def test_the_users_own_factors_are_built_on(registered, kkt, solve):
    problem = random_convex(np.random.default_rng(1))
    other = restated(problem, VARIABLE_UNITS, ROW_UNITS)
    best, iterations = solve(problem, kkt, np.ones(6), np.ones(3))
    x, with_right_factors = solve(other, kkt, VARIABLE_UNITS, ROW_UNITS)
    assert with_right_factors == iterations
    assert_allclose(x / VARIABLE_UNITS, best, rtol=1e-6)
    x, with_half_of_them = solve(other, kkt, np.r_[VARIABLE_UNITS[:3], 1, 1, 1], np.ones(3))
    assert with_half_of_them <= 2 * iterations
    assert_allclose(x / VARIABLE_UNITS, best, rtol=1e-4)


class Recorder(ca.Callback):
    def __init__(self, n, m):
        super().__init__()
        self.sizes, self.seen = dict(x=n, f=1, g=m, lam_x=n, lam_g=m, lam_p=0), []
        self.construct("recorder", {})

    def get_n_in(self):
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, i):
        return ca.Sparsity.dense(self.sizes[ca.nlpsol_out(i)])

    def eval(self, arguments):
        self.seen.append(flat(dict(zip(ca.nlpsol_out(), arguments, strict=True))))
        return [0]


def test_callbacks_and_the_log_speak_in_the_users_units(kkt, capsys):
    (nlp, arguments), recorder = DESIGN.for_nlpsol(), Recorder(5, 4)
    solver = make(nlp, {"iteration_callback": recorder}, kkt=kkt, print_level=5)
    answer, history = flat(solver(**arguments)), solver.stats()["iterations"]
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if line[:4].strip().isdigit()]
    values = ca.Function("values", [nlp["x"]], [nlp["g"]])
    assert solver.stats()["success"] and len(lines) > 2
    for seen, line, *recorded in zip(recorder.seen, lines, history["obj"], history["inf_pr"], strict=True):
        g = values(seen["x"]).full().ravel()
        violation = max(0, *(arguments["lbg"] - g), *(g - arguments["ubg"]))
        assert_allclose([seen["f"][0], *seen["g"]], [seen["x"][2], *g], atol=1e-8)
        assert_allclose(recorded, [seen["x"][2], violation], atol=1e-8)
        assert_allclose([float(line[1]), float(line[2])], recorded, rtol=1e-2)
    for name in ("x", "lam_x", "lam_g"):
        assert_allclose(recorder.seen[-1][name], answer[name], rtol=1e-6)


def test_sensitivities_are_in_the_users_units(kkt):
    x, demand = ca.SX.sym("x", 2), ca.SX.sym("demand")
    pressure, fraction = x[0] / 1e6, x[1] / 1e-3
    nlp = dict(x=x, p=demand, f=1e4 * (pressure**2 + fraction**2), g=1e5 * (pressure + fraction) - demand)
    solver, p = make(nlp, kkt=kkt), ca.MX.sym("p")
    answer = solver(x0=[1e6, 2e-3], p=p, lbg=0, ubg=0)
    slopes = ca.Function(
        "slopes", [p], [ca.jacobian(ca.vertcat(answer["x"], answer["f"], answer["lam_g"]), p)]
    )
    # Both shares are demand / 2e5, so f = demand**2 / 2e6.
    assert_allclose(slopes(4e5).full().ravel(), [5, 5e-9, 0.4, -1e-6], rtol=1e-5)
    assert float(solver(x0=[1e6, 2e-3], p=4e5, lbg=0, ubg=0)["lam_p"]) == pytest.approx(-0.4, rel=1e-5)


@in_both_hosts
def test_a_warm_start_at_the_solution_takes_no_iteration(host, kkt):
    for problem in (DESIGN, restated(random_convex(np.random.default_rng(2)), VARIABLE_UNITS, ROW_UNITS)):
        cold = succeeded(host(problem, kkt=kkt))
        assert succeeded(host(problem, warm=cold, kkt=kkt)).iterations == 0


def test_a_loop_of_warm_starts_measures_the_sizes_once(kkt, monkeypatch):
    sizes, measured = scaling_module.Sizes, []
    monkeypatch.setattr(scaling_module, "Sizes", lambda *given: measured.append(1) or sizes(*given))
    nlp, arguments = DESIGN.for_nlpsol()
    solver = make(nlp, kkt=kkt)
    answer = solver(**arguments)
    assert measured
    measured.clear()
    for power in (2.1e5, 2.2e5, 2.3e5):
        arguments |= dict(
            x0=answer["x"], lam_x0=answer["lam_x"], lam_g0=answer["lam_g"], lbg=[0, 0, 0, power]
        )
        answer = solver(**arguments)
        assert solver.stats()["success"] and float(answer["x"][4]) == pytest.approx(power)
    assert not measured


@in_both_hosts
@pytest.mark.parametrize("hessian", ["auto", "lbfgs"])
@pytest.mark.parametrize("weight", [0, 1e9])
def test_a_square_system_gets_newtons_steps_whatever_the_objective(host, kkt, hessian, weight):
    def model(x, host):
        return weight * host.cos(x[0] * x[1]), (5, x[0] ** 2 + x[1] ** 2, 5), (2, x[0] ** 3 * x[1], 2)

    x = np.array([1.2, 2.3])
    for steps in (1, 2, 3):
        a, b = x
        x = x - np.linalg.solve([[2 * a, 2 * b], [3 * a * a * b, a**3]], [a * a + b * b - 5, a**3 * b - 2])
        stopped = host(Problem(model, [1.2, 2.3]), kkt=kkt, hessian=hessian, max_iter=steps)
        assert_allclose(stopped.x, x, rtol=1e-7)
    solution = succeeded(host(Problem(model, [1.2, 2.3]), kkt=kkt, hessian=hessian))
    assert_allclose(solution.x, [1, 2], rtol=1e-7)
    assert solution.iterations <= 6 and solution.phases[:3] == 3 * ["newton"]


@pytest.mark.parametrize(
    ("kkt", "n", "iterations"),
    [("direct", 500, 10), ("seminormal", 20, 10), ("seminormal", 500, 40), ("stored", 500, 10)],
)
@pytest.mark.parametrize("controlled", [False, True])
def test_a_beam_on_a_fine_mesh(kkt, n, iterations, controlled):
    """Fourth differences on 500 intervals have a condition number of 1e10. A sine is an eigenvector."""
    u, load, shape = ca.MX.sym("u", n - 1), ca.MX.sym("load"), np.sin(np.pi * np.arange(1, n) / n)

    def second(v):
        return ca.diff(ca.vertcat(0, v, 0), 2) * n**2

    eigenvalue = (2 * n * np.sin(np.pi / (2 * n))) ** 4
    g = second(second(u)) / eigenvalue - load * shape
    f = ca.sumsqr(u - 2 * shape) * 2 / n + load**2 if controlled else 0
    free = np.r_[np.full(n - 1, INF), INF if controlled else 0]
    solver = make(dict(x=ca.vertcat(u, load), f=f, g=g), kkt=kkt, max_iter=iterations, max_cpu_time=10)
    start = np.r_[np.zeros(n - 1), 3 if controlled else 1]
    answer = flat(solver(x0=start, lbx=start - free, ubx=start + free, lbg=0, ubg=0))
    assert solver.stats()["success"]
    assert_allclose(answer["x"], np.r_[shape, 1], atol=1e-5)


def with_dependent_row(problem):
    """It is the sum of the second and the third row, in a unit a thousand times larger."""

    def model(x, host):
        f, *rows = problem.model(x, host)
        return f, *rows, tuple((a + b) / 1e3 for a, b in zip(*rows[1:3], strict=True))

    return problem._replace(model=model)


@in_both_hosts
def test_a_dependent_row_in_other_units_changes_no_solution(host, kkt):
    for problem in (
        SIMULATION,
        restated(random_convex(np.random.default_rng(3)), VARIABLE_UNITS, np.ones(3)),
    ):
        plain, more = (succeeded(host(each, kkt=kkt)) for each in (problem, with_dependent_row(problem)))
        assert_allclose(more.x, plain.x, rtol=1e-5)


@in_both_hosts
@pytest.mark.parametrize("floor", [0, 1e-12])
def test_a_step_does_not_stay_on_a_bound_beside_a_pole(host, kkt, floor):
    """Newton's full step for 1 / volume = 1000 leads below 0, and so does the first step down the cost."""
    system = Problem(lambda x, host: (0, (1e3, 1 / x[0], 1e3), (0, x[1] * x[0] - 2, 0)), [1, 1], floor)
    assert_allclose(succeeded(host(system, kkt=kkt)).x, [1e-3, 2e3], rtol=1e-6)
    cost = Problem(lambda x, host: (1e4 * x[0] + x[1], (0, x[1] - 1 / x[0], 0)), [5, 0], [floor, -INF])
    solution = succeeded(host(cost, kkt=kkt))
    assert_allclose(solution.x, [1e-2, 1e2], rtol=1e-4)
    assert solution.iterations <= 50


@in_both_hosts
@pytest.mark.parametrize("scaling", ["auto", "gradient"])
def test_the_tiny_gradient_of_a_large_variable_is_no_solution(host, kkt, scaling):
    problem = Problem(lambda x, host: ((x[0] / 1e9 - 3) ** 2 + (x[1] - 1) ** 2,), [1e9, 1])
    assert_allclose(succeeded(host(problem, kkt=kkt, scaling=scaling)).x, [3e9, 1], rtol=1e-4)


@in_both_hosts
def test_a_row_of_huge_terms_is_held_to_their_rounding_and_no_less(host, kkt):
    """The terms are multiples of 2**-9, so no point brings the row within 7e-4 of its value."""

    def model(x, host):
        return (x[0] - 2) ** 2 + (x[1] - 1) ** 2, (0.1, 1e13 * x[0] ** 2 - 1e13 * x[1] ** 2, 0.1)

    x = succeeded(host(Problem(model, [3, 1]), kkt=kkt)).x
    assert_allclose(x, [1.5, 1.5], rtol=1e-5)
    assert abs(x[0] - x[1]) < 1e-11


@in_both_hosts
@pytest.mark.parametrize("kkt", METHODS)
def test_dependent_rows_do_not_make_a_design_a_square_system(host, kkt):
    def model(x, host):
        f, *rows = DESIGN.model(x, host)
        return f, *rows, (0, rows[1][1] / 1e3, 0), (0, rows[1][1] + rows[2][1], 0)

    solution = succeeded(host(DESIGN._replace(model=model), kkt=kkt))
    assert_allclose(solution.x, BEST_DESIGN, rtol=1e-6)
    assert solution.iterations <= 60


@in_both_hosts
@pytest.mark.parametrize("kkt", METHODS)
def test_a_row_that_is_the_sum_of_two_others_in_a_design(host, kkt):
    solution = succeeded(host(with_dependent_row(DESIGN), kkt=kkt, max_iter=100))
    assert_allclose(solution.x, BEST_DESIGN, rtol=1e-6)
