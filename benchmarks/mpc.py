"""Time warm MPC steps in closed loop, beside fatrop, Ipopt and CasADi's SQP method at their best.

Each peer starts from the shifted solution and its multipliers, with options tuned for that, and gets
derivatives that are compiled for one stage. A step's processor time is the least of three runs.
"""

from __future__ import annotations

import argparse
import hashlib
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from harness import markdown_table

import lrambo_casadi

STEPS, RUNS, STEPS_PER_GOAL, TOL, INF = 150, 3, 50, 1e-7, np.inf
LIBRARIES = Path.home() / ".cache" / "lrambo-benchmarks"
NEAR_THE_BOUNDS = {"print_level": 0, "mu_init": 1e-5, "bound_push": 1e-6, "bound_frac": 1e-6}
PUSHES = {f"warm_start_{name}_push": 1e-6 for name in ("bound", "slack_bound", "mult_bound")}
QRQP = {"print_header": False, "print_iter": False, "print_info": False, "error_on_fail": False}
SQP = {"print_header": False, "print_iteration": False, "print_status": False, "tol_pr": TOL, "tol_du": TOL}
PEERS: dict[str, dict[str, Any]] = {
    # At the others' tolerance, fatrop fails in some steps.
    "fatrop": {"structure_detection": "auto", "fatrop": NEAR_THE_BOUNDS | {"tolerance": 10 * TOL}},
    "ipopt": {"ipopt": NEAR_THE_BOUNDS | PUSHES | {"tol": TOL, "sb": "yes", "warm_start_init_point": "yes"}},
    "sqpmethod": SQP | {"qpsol": "qrqp", "qpsol_options": QRQP, "max_iter_ls": 0, "max_iter": 20},
}
OWN = {"lrambo": {}, "lrambo, native_code=no": {"native_code": "no"}}


class Plant(NamedTuple):
    """`model(state, control, goal)` gives the rates and the errors. The limits are on the absolute values."""

    model: Callable[[Any, Any, Any], tuple[list[Any], list[Any]]]
    horizon: int
    period: float
    state_limits: list[float]
    control_limits: list[float]


def crane(state: Any, control: Any, goal: Any) -> tuple[list[Any], list[Any]]:
    position, speed, angle, rate = ca.vertsplit(state)
    swing = -4.9 * ca.sin(angle) - 0.5 * control * ca.cos(angle) - 0.1 * rate
    return [speed, control, rate, swing], [
        3 * (position + 2 * ca.sin(angle) - goal),
        speed,
        rate,
        control / 3,
    ]


def arm(state: Any, control: Any, goal: Any) -> tuple[list[Any], list[Any]]:
    """Two links in a horizontal plane."""
    first, second, first_rate, second_rate = ca.vertsplit(state)
    cosine, sine = ca.cos(second), ca.sin(second)
    inertia = ca.blockcat([[3 + 2 * cosine, 1 + cosine], [1 + cosine, 1.2]])
    coriolis = sine * ca.vertcat(second_rate * (2 * first_rate + second_rate), -(first_rate**2))
    errors = [4 * (first - goal), 4 * (second + goal / 2), state[2:], control / 5]
    return [state[2:], ca.solve(inertia, control + coriolis)], errors


def springs(state: Any, control: Any, goal: Any) -> tuple[list[Any], list[Any]]:
    """Five masses between walls, joined by stiffening springs, and pushed at both ends."""
    positions, speeds = ca.vertsplit(state, 5)
    stretches = ca.diff(ca.vertcat(0, positions, 0))
    forces = ca.diff(stretches + stretches**3) + ca.vertcat(control[0], 0, 0, 0, control[1])
    return [speeds, forces - 0.1 * speeds], [2 * (positions - goal / 2), speeds, control / 3]


PLANTS = {
    "crane": Plant(crane, 30, 0.1, [INF, 0.8, INF, INF], [1.5]),
    "arm": Plant(arm, 25, 0.08, [INF, INF, 1.5, 1.5], [6, 3]),
    "springs": Plant(springs, 20, 0.2, [INF] * 10, [0.8, 0.8]),
}


class Controller:
    """Multiple shooting. The variables are the state and the control of each stage, and the last state."""

    def __init__(self, plant: Plant) -> None:
        self.states, self.width = len(plant.state_limits), len(plant.state_limits + plant.control_limits)
        z, goal, horizon = ca.SX.sym("z", self.width), ca.SX.sym("goal"), plant.horizon
        state, control = z[: self.states], z[self.states :]
        slopes = [0]
        for share in (0, 0.5, 0.5, 1):
            slopes.append(ca.vcat(plant.model(state + share * plant.period * slopes[-1], control, goal)[0]))
        reached = state + plant.period / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
        cost = ca.sumsqr(ca.vcat(plant.model(state, control, goal)[1]))
        self.stage = ca.Function("stage", [z, goal], [cost, -reached], ["x", "p"], ["f", "g"])
        last_cost = ca.substitute(cost, control, ca.SX.zeros(control.shape))
        self.last = ca.Function("last", [state, goal], [last_cost, ca.SX(0, 1)], ["x", "p"], ["f", "g"])
        x, p = ca.MX.sym("x", horizon * self.width + self.states), ca.MX.sym("p")
        following = np.kron(np.eye(horizon, horizon + 1, 1), np.eye(self.states, self.width))
        self.following = ca.sparsify(following[:, : x.numel()])
        costs, gaps = self.stage.map(horizon)(x[: -self.states].reshape((self.width, horizon)), p)
        total = ca.sum2(costs) + self.last(x[-self.states :], p)[0]
        self.nlp = {"x": x, "p": p, "f": total, "g": ca.vec(gaps) + self.following @ x}
        self.limits = np.resize(plant.state_limits + plant.control_limits, x.numel())

    def compiled(self, like: ca.Function) -> ca.Function:
        """One of a peer's functions, from a call for each stage."""
        inputs, outputs = (
            [n.replace("_", ":") for n in names] for names in (like.name_in(), like.name_out())
        )
        stage, last = (
            f.factory("k", inputs, outputs, {"gamma": ["f", "g"]}) for f in (self.stage, self.last)
        )
        stage = ca.Function("stage", symbols := stage.sx_in(), ca.cse(stage.call(symbols)))
        x, p, weight, y = self.nlp["x"], self.nlp["p"], ca.MX.sym("w"), ca.MX.sym("y", self.following.size1())
        parts, count = ca.vertsplit(x, self.width), len(inputs)
        rows = zip(parts, ca.vertsplit(y, self.states), strict=False)
        calls = [stage.call([z, p, weight, own][:count]) for z, own in rows]
        calls.append(last.call([parts[-1], p, weight, ca.MX(0, 1)][:count]))
        joins = {"f": sum, "grad:gamma:p": sum} | dict.fromkeys(("g", "grad:f:x", "grad:gamma:x"), ca.vcat)
        linear = {"g": self.following @ x, "jac:g:x": self.following, "grad:gamma:x": self.following.T @ y}
        results = [
            joins.get(name, ca.dcat)(list(own)) + linear.get(name, 0)
            for name, own in zip(outputs, zip(*calls, strict=True), strict=True)
        ]
        generator = ca.CodeGenerator("peer")
        generator.add(ca.Function(like.name(), [x, p, weight, y][:count], results))
        source = generator.dump().encode()
        library = LIBRARIES / f"{hashlib.sha256(source).hexdigest()}.so"
        if not library.exists():
            LIBRARIES.mkdir(parents=True, exist_ok=True)
            command = ["cc", "-O2", "-shared", "-fPIC", "-x", "c", "-", "-o", str(library), "-lm"]
            subprocess.run(command, input=source, check=True)
        return ca.external(like.name(), str(library))

    def solver(self, name: str) -> ca.Function:
        if name in OWN:
            return lrambo_casadi.nlpsol("s", "lrambo", self.nlp, {"lrambo": OWN[name] | {"print_level": 0}})
        equality = [True] * self.following.size1()
        options = PEERS[name] | {"print_time": False, "calc_lam_p": False, "equality": equality}
        function = ca.nlpsol("s", name, self.nlp, options).get_function
        cache = {each: self.compiled(function(each)) for each in function()}
        return ca.nlpsol("s", name, self.nlp, options | {"cache": cache})

    def closed_loop(self, solver: ca.Function) -> list[tuple[float, bool, float]]:
        """The milliseconds, the failure and the cost of each warm step, under seeded disturbances."""
        rng, state, start, steps = np.random.default_rng(0), np.zeros(self.states), {}, []
        lower, upper = -self.limits, self.limits.copy()
        for step in range(STEPS + 1):
            lower[: self.states] = upper[: self.states] = state
            goal = ca.DM((-1.0) ** (step // STEPS_PER_GOAL))
            arguments = start | {"p": goal, "lbx": ca.DM(lower), "ubx": ca.DM(upper), "lbg": 0, "ubg": 0}
            began, answer, ended = time.process_time(), solver(**arguments), time.process_time()
            cost, gap = self.stage(answer["x"][: self.width], goal)
            steps.append((1e3 * (ended - began), not solver.stats()["success"], float(cost)))
            state = 0.005 * rng.normal(size=self.states) - gap.full().ravel()
            for name, shift in (("x", self.width), ("lam_x", self.width), ("lam_g", self.states)):
                start[f"{name}0"] = ca.vertcat(answer[name][shift:], answer[name][-shift:])
        return steps[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--solvers", nargs="+", choices=[*PEERS, *OWN], default=[*PEERS, *OWN])
    options, rows = parser.parse_args(), []
    for plant in options.only:
        controller = Controller(PLANTS[plant])
        for name in options.solvers:
            solver = controller.solver(name)
            times, failures, costs = np.transpose([controller.closed_loop(solver) for _ in range(RUNS)])
            median, worst = np.quantile(times.min(axis=1), [0.5, 1])
            figures = f"{median:.3f}", f"{worst:.2f}", failures.any(axis=1).sum(), f"{costs[:, 0].sum():.2f}"
            rows.append([plant, name, *map(str, figures)])
    print(markdown_table(["model", "solver", "median step, ms", "worst, ms", "failures", "cost"], rows))


if __name__ == "__main__":
    main()
