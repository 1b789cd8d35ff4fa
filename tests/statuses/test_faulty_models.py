"""Models that fail at random get no false status, and lose no point."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from solving import INF, flat, kkt_errors, make

X = ca.SX.sym("x", 2)
# All are feasible and bounded.
PROBLEMS = {
    "ring": (
        dict(x=X, f=X[0] - 2 * X[1], g=ca.sumsqr(X)),
        dict(x0=[2, 1], lbg=3, ubg=3),
    ),
    "valley": (
        dict(x=X, f=20 * (X[1] - X[0] ** 2) ** 2 + (X[0] - 1) ** 2, g=ca.sumsqr(X)),
        dict(x0=[-1, 1], lbg=-INF, ubg=1),
    ),
    "blend": (
        dict(x=X, f=2 * X[0] + 3 * X[1], g=ca.vertcat(X[0] + X[1], X[0] - 2 * X[1])),
        dict(x0=[0, 0], lbx=0, lbg=[4, -INF], ubg=[INF, 1]),
    ),
    "repeated row": (
        dict(x=X, f=ca.sumsqr(X), g=ca.vertcat(X[0] - 3 * X[1], 3 * X[1] - X[0])),
        dict(x0=[4, 2], lbg=[1, -1], ubg=[1, -1]),
    ),
    "equations": (
        dict(x=X, f=ca.SX(0), g=ca.vertcat(X[0] * X[1], ca.exp(X[0]) - X[1])),
        dict(x0=[2, 3], lbg=[2, 1], ubg=[2, 1]),
    ),
}
FAULTS = ["nan", "inf", "raise", "noise"]
RATE, NOISE = 0.1, 1e-9
TRUE_OF_ANY_MODEL = {
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Invalid_Number_Detected",
    "Maximum_Iterations_Exceeded",
    "Search_Direction_Becomes_Too_Small",
}


def at_random(fault, seed):
    rng = np.random.default_rng(seed)

    def spoil(values):
        if fault == "noise":
            return values + NOISE * rng.uniform(-1, 1, values.shape)
        if rng.random() < RATE:
            if fault == "raise":
                raise FloatingPointError("by chance")
            values.flat[rng.integers(values.size)] = float(fault)
        return values

    return spoil


class Spoiled(ca.Callback):
    """The values of `clean`, or with order 1 its Jacobian, after `spoil` has had them."""

    def __init__(self, name, clean, spoil, order=0):
        super().__init__()
        self._clean, self._spoil, self._order = clean, spoil, order
        self.construct(name, {})

    def get_n_in(self):
        return 1 + self._order

    def get_sparsity_in(self, index):
        return ca.Sparsity(self._clean.size1_out(0), 1) if index else self._clean.sparsity_in(0)

    def get_sparsity_out(self, index):
        return ca.Sparsity.dense(self._clean.size_out(self._order))

    def eval(self, arguments):
        return [self._spoil(self._clean(arguments[0])[self._order].full())]

    def has_jacobian(self):
        return not self._order

    def get_jacobian(self, name, *_):
        self._derivative = Spoiled(name, self._clean, self._spoil, 1)
        return self._derivative


def check_a_spoiled_solve(name, kkt, spoil):
    nlp, arguments = PROBLEMS[name]
    stacked = ca.vertcat(nlp["f"], nlp["g"])
    clean = ca.Function("clean", [X], [stacked, ca.jacobian(stacked, X)])
    model, x = Spoiled("spoiled", clean, spoil), ca.MX.sym("x", 2)
    outputs = model(x)
    solver = make(dict(x=x, f=outputs[0], g=outputs[1:]), kkt=kkt, max_iter=40)
    answer, stats = flat(solver(**arguments)), solver.stats()
    assert stats["return_status"] in TRUE_OF_ANY_MODEL
    violations = stats["iterations"]["inf_pr"]
    if violations:
        f, *g = clean(answer["x"])[0].elements()
        assert all(np.isfinite(value).all() for value in answer.values())
        assert answer["f"] == approx([f], abs=2 * NOISE)
        violation = np.max([np.subtract(arguments["lbg"], g), np.subtract(g, arguments["ubg"])])
        assert violation <= max(min(violations), 1e-6) + 2 * NOISE
    if stats["success"]:
        assert max(kkt_errors(nlp, answer, **arguments)) < 1e-4
    return stats["success"]


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_at_random(kkt, fault):
    solved = [
        check_a_spoiled_solve(name, kkt, at_random(fault, [seed, index]))
        for index, name in enumerate(PROBLEMS)
        for seed in range(2)
    ]
    assert sum(solved) >= len(solved) / 4


@pytest.mark.parametrize("value", [INF, np.nan])
def test_one_bad_derivative_at_any_moment(kkt, value):
    def once(moment):
        derivatives = iter(range(10**6))
        return lambda values: (
            values + value if values.shape[1] > 1 and next(derivatives) == moment else values
        )

    assert all(check_a_spoiled_solve("ring", kkt, once(moment)) for moment in range(12))


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_at_random_in_pyomo(kkt, fault):
    for seed in range(3):
        spoil = at_random(fault, seed)
        model = pyo.ConcreteModel()
        model.x = pyo.Var([0, 1], initialize={0: 2, 1: 1})
        model.ring = pyo.ExternalFunction(
            lambda a, b, spoil=spoil: float(spoil(np.array([a * a + b * b], float))[0]),
            lambda x, fixed, spoil=spoil: spoil(2.0 * np.array(x)).tolist(),
        )
        model.f = pyo.Objective(expr=model.x[0] - 2 * model.x[1])
        model.row = pyo.Constraint(expr=model.ring(*model.x.values()) == 5)
        report = pyo.SolverFactory("lrambo").solve(model, options={"kkt": kkt, "max_iter": 40}).solver
        assert report.return_status in TRUE_OF_ANY_MODEL
        assert model.f() <= 1e-6
        if report.termination_condition == "optimal":
            assert model.f() == approx(-5, abs=1e-4)


def test_noise_does_not_pass_for_independent_rows():
    solved = [check_a_spoiled_solve("repeated row", "direct", at_random("noise", seed)) for seed in range(30)]
    assert any(solved)
