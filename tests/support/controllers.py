"""Small control problems in each way of writing them, and the means to compile an exported solver."""

import subprocess

import casadi as ca
import numpy as np

import lrambo_casadi

QUIET = {"lrambo.print_level": 0}
STEPS, FORCE = 8, 1.5
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]


def pendulum():
    state, force = ca.SX.sym("state", 2), ca.SX.sym("force")
    middle = state + 0.1 * ca.vertcat(state[1], force - ca.sin(state[0]))
    return ca.Function(
        "pendulum", [state, force], [state + 0.2 * ca.vertcat(middle[1], force - ca.sin(middle[0]))]
    )


def regulator(kind=ca.SX, steps=STEPS, mapped=False):
    """The measured state is the parameter. Returns the nlp and its bounds."""
    w, measured, step = kind.sym("w", 3 * steps), kind.sym("p", 2), pendulum()
    forces, states = w[:steps].T, w[steps:].reshape((2, steps))
    before = ca.horzcat(measured, states[:, :-1])
    if mapped:
        reached = step.map(steps)(before, forces)
    else:
        reached = ca.hcat([step(before[:, k], forces[k]) for k in range(steps)])
    cost = ca.sumsqr(states - np.linspace(0, 0.1, steps) * np.ones((2, 1))) + 0.1 * ca.sumsqr(forces)
    limits = np.array([FORCE] * steps + [np.inf, 1.0] * steps)
    nlp = {"x": w, "p": measured, "f": cost, "g": ca.vec(reached - states)}
    return nlp, {"lbx": -limits, "ubx": limits, "lbg": 0, "ubg": 0}


def solver_for(nlp, **options):
    return lrambo_casadi.nlpsol(
        "controller", "lrambo", nlp, QUIET | {f"lrambo.{k}": v for k, v in options.items()}
    )


def restart(answer):
    return {"x0": answer["x"], "lam_x0": answer["lam_x"], "lam_g0": answer["lam_g"]}


def closed_loop(solver, bounds, count=12):
    """The answers, from a cold start on."""
    answers, start, state = [], {}, ca.DM([2, 0])
    for _ in range(count):
        answers.append(solver(p=state, **bounds, **start))
        start, state = restart(answers[-1]), pendulum()(state, answers[-1]["x"][0])
    return answers


def ran_in_c(stats):
    return [name for name, _ in stats["phases"]] == ["compiled_sqp"]


def assert_same(answer, expected, tolerance=1e-5):
    for name in ca.nlpsol_out():
        np.testing.assert_allclose(answer[name], expected[name], tolerance, tolerance, err_msg=name)


def loaded(path, *names):
    library = str(path.with_suffix(".so"))
    subprocess.run(["cc", *STRICT, "-shared", "-fPIC", path, "-o", library, "-lm"], check=True)
    return [ca.external(name, library) for name in names]


def random_problem():
    """Convex, with dense random data as its parameter, so that one compilation serves every seed."""
    n, x, p = 6, ca.SX.sym("x", 6), ca.SX.sym("p", 6, 7)
    target, rows = p[:, 0], p[:, 1:6].T @ x
    cost = ca.sumsqr(x - target) + ca.sum1(ca.exp(0.3 * x[1:] - 0.3 * x[:-1]))
    units = 10 ** p[:, 6]
    nlp = {"x": x, "p": ca.vec(p), "f": units[n - 1] * cost}
    return nlp | {"g": units[:5] * (rows + ca.vertcat(0, 0, ca.sumsqr(x[:3]), x[3] ** 2, 0))}


def random_arguments(seed):
    """Those of a problem, and of a similar one. x = 0 is feasible. Half of them have poor units."""
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(7, 6))
    data[0], data[6] = 2 * data[0], rng.uniform(-3, 3, 6) * (seed % 2)
    units, lower = 10 ** data[6, :5], -rng.uniform(0.1, 2, 6)
    upper = np.where(rng.random(6) < 0.3, np.inf, rng.uniform(0.1, 2, 6))
    lower[0], upper[0] = (0, 0) if seed % 3 == 0 else (lower[0], upper[0])
    bounds = {"lbx": lower, "ubx": upper, "lbg": units * [0, -0.5, -np.inf, -np.inf, -1]}
    bounds["ubg"] = units * [0, 0.5, 1, 1, np.inf]
    moved = data + 0.2 * rng.normal(size=data.shape) * (np.arange(7) < 6)[:, None]
    return bounds | {"p": data.ravel()}, bounds | {"p": moved.ravel()}
