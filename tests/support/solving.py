"""Solve small models through the public front, and check answers without the solver's help."""

import casadi as ca
import numpy as np

import lrambo_casadi

INF = np.inf
METHODS = ["direct", "seminormal"]


def make(nlp, generic=None, **options):
    own = {"lrambo": {"print_level": 0} | options}
    return lrambo_casadi.nlpsol("s", "lrambo", nlp, {"print_time": False} | own | (generic or {}))


def flat(answer):
    return {name: value.full().ravel() for name, value in answer.items()}


def solve(nlp, kkt="auto", options=None, **arguments):
    solver = make(nlp, kkt=kkt, **(options or {}))
    return flat(solver(**arguments)), solver.stats()


def solved(nlp, kkt="auto", options=None, **arguments):
    answer, stats = solve(nlp, kkt, options, **arguments)
    assert stats["return_status"] == "Solve_Succeeded"
    assert max(kkt_errors(nlp, answer, **arguments)) < 1e-5
    return answer


def kkt_errors(nlp, answer, x0=None, lbx=-INF, ubx=INF, lbg=-INF, ubg=INF, **_):
    """Violation, stationarity and complementarity, each relative to the size of its terms."""
    x, f, g = nlp["x"], nlp.get("f", 0 * nlp["x"][0]), nlp.get("g", type(nlp["x"])(0, 1))
    check = ca.Function("check", [x], [g, ca.gradient(f, x), ca.jacobian(g, x)])
    values, gradient, jacobian = (value.full() for value in check(answer["x"]))
    pull = jacobian.T @ answer["lam_g"]
    force = np.maximum(1, np.maximum(abs(gradient.ravel()), abs(pull)))
    stationarity = abs(gradient.ravel() + pull + answer["lam_x"]) / force
    violation = slack = 0.0
    for v, y, lower, upper in (
        (answer["x"], answer["lam_x"], lbx, ubx),
        (values.ravel(), answer["lam_g"], lbg, ubg),
    ):
        lower, upper, size = (
            np.broadcast_to(lower, v.shape),
            np.broadcast_to(upper, v.shape),
            np.maximum(1, abs(v)),
        )
        violation = np.max(np.maximum(lower - v, v - upper) / size, initial=violation)
        gap = np.where(y > 0, upper - v, v - lower) / size * (lower != upper)
        slack = np.max(abs(y) * np.minimum(gap, 1) / force.max(), initial=slack)
    return violation, stationarity.max(), slack


def hs14():
    x = ca.SX.sym("x", 2)
    g = ca.vertcat(x[0] - 2 * x[1] + 1, x[0] ** 2 / 4 + x[1] ** 2 - 1)
    return dict(x=x, f=(x[0] - 2) ** 2 + (x[1] - 1) ** 2, g=g), dict(x0=[2, 2], lbg=[0, -INF], ubg=0)


def rosenbrock_chain(n):
    x = ca.SX.sym("x", n)
    f = 100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x[:-1])
    return dict(x=x, f=f, g=ca.sumsqr(x)), dict(x0=-1.2, ubg=n / 2)


def state_constrained_control(horizon):
    """Multiple shooting with a long arc on a state's bound."""
    states, controls = ca.SX.sym("x", 2, horizon + 1), ca.SX.sym("u", 1, horizon)
    a, b, h = states[0, :-1], states[1, :-1], 10 / horizon
    gaps = states[:, 1:] - states[:, :-1] - h * ca.vertcat((1 - b**2) * a - b + controls, a)
    lbx = np.r_[np.tile([-0.25, -INF], horizon + 1), np.full(horizon, -1)]
    ubx = np.r_[np.full(2 * horizon + 2, INF), np.ones(horizon)]
    lbx[:2] = ubx[:2] = 0, 1
    nlp = dict(x=ca.veccat(states, controls), f=h * (ca.sumsqr(states) + ca.sumsqr(controls)), g=ca.vec(gaps))
    return nlp, dict(
        x0=np.r_[np.tile([0, 1], horizon + 1), np.zeros(horizon)], lbx=lbx, ubx=ubx, lbg=0, ubg=0
    )


def single_shooting(n, m, band=0.0):
    """A dense Jacobian with cheap sweeps."""
    state, push = ca.SX.sym("x"), ca.SX.sym("u")
    step = ca.Function("step", [state, push], [state + m / n * (push - state - 0.3 * state**3)])
    u = ca.MX.sym("u", n)
    path = step.mapaccum(n)(0, u.T)
    target = np.sin(np.arange(m))
    nlp = dict(x=u, f=m / n * ca.sumsqr(u), g=path[n // m - 1 :: n // m].T)
    return nlp, dict(x0=0, lbg=target - band, ubg=target + band)
