"""Count the sweeps that lrambo and Ipopt take on simulators that give values and products, and no matrix.

A sweep is one simulation or one product. With a real simulator, their count is the cost of a solve.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import lrambo_casadi

TOLERANCE = 1e-7
NEWTON_STEPS, NEWTON_TOLERANCE = 50, 1e-13
Linearised = tuple[np.ndarray, Callable[..., np.ndarray], Callable[..., np.ndarray]]


@dataclass
class Design:
    """min objective(x, y) with y = simulate(x). That also returns V -> J V and W -> J'W."""

    simulate: Callable[[np.ndarray], Linearised]
    objective: Callable[[ca.MX, ca.MX], ca.MX]
    start: np.ndarray
    outputs: int
    bounds: dict[str, float]


def outfall(k: int) -> Design:
    """Discharge near the wanted rates into a river of k by k cells, with a limit on the concentration."""
    step, same = sparse.diags([1.0, -1.0], [0, -1], (k, k)) * k, sparse.identity(k)
    spread = 0.02 * k * (step + step.T)
    transport = sparse.kron(spread + step, same) + sparse.kron(same, spread)
    across = np.linspace(0, 1, k)
    wanted = 4 * np.exp(-8 * np.add.outer((across - 0.3) ** 2, (across - 0.5) ** 2)).ravel()

    def simulate(rates: np.ndarray) -> Linearised:
        level = np.zeros(k * k)
        for _ in range(NEWTON_STEPS):
            factor = splu((transport + sparse.diags(2 * level)).tocsc())
            level += (change := factor.solve(rates - transport @ level - level**2))
            if np.abs(change).max() < NEWTON_TOLERANCE:
                break
        return level, factor.solve, lambda W: factor.solve(W, "T")

    bounds = {"lbx": 0.0, "ubx": 10.0, "ubg": 0.8}
    return Design(simulate, lambda x, _: ca.sumsqr(x - wanted), np.zeros(k * k), k * k, bounds)


def mains(k: int) -> Design:
    """The cheapest pipes on a k by k street grid, fed at two corners, with a limit on each loss of head."""
    step, same = sparse.diags([1.0, -1.0], [0, 1], (k - 1, k)), sparse.identity(k)
    pipes = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)]).tocsr()[:, 1:-1]
    demand = np.random.default_rng(0).uniform(0.5, 1.5, k * k - 2) / k**2

    def simulate(sections: np.ndarray) -> Linearised:
        factor = splu((pipes.T @ sparse.diags(sections) @ pipes).tocsc())
        loss = factor.solve(demand)
        drop = (pipes @ loss)[:, None]
        return (
            loss,
            lambda V: -factor.solve(pipes.T @ (drop * V)),
            lambda W: -drop * (pipes @ factor.solve(W)),
        )

    bounds = {"lbx": 0.2, "ubx": 50.0, "ubg": 0.3}
    return Design(simulate, lambda x, _: ca.sum1(x**1.2), np.full(pipes.shape[0], 4.0), k * k - 2, bounds)


def girder(k: int) -> Design:
    """The lightest girder of k segments, clamped at both ends, with a limit on each bending stress."""
    curvature = sparse.diags([1.0, -2.0, 1.0], [0, -1, -2], (k, k - 2)).tocsr() * k**2
    load = 100 * (1 + np.linspace(0, 1, k - 2))

    def simulate(depths: np.ndarray) -> Linearised:
        factor = splu((curvature.T @ sparse.diags(depths**3) @ curvature).tocsc())
        bend, depth = (curvature @ factor.solve(load))[:, None], depths[:, None]

        def response(moments: np.ndarray) -> np.ndarray:
            return np.asarray(curvature @ factor.solve(curvature.T @ moments))

        return (
            (depth * bend).ravel(),
            lambda V: bend * V - depth * response(3 * depth**2 * bend * V),
            lambda W: bend * W - 3 * depth**2 * bend * response(depth * W),
        )

    bounds = {"lbx": 1.0, "ubx": 10.0, "lbg": -1.0, "ubg": 1.0}
    return Design(simulate, lambda x, _: ca.sum1(x), np.full(k, 5.0), k, bounds)


DESIGNS = {"outfall": outfall, "mains": mains, "girder": girder}
CASES = ("outfall-16", "outfall-28", "mains-10", "mains-16", "girder-60", "girder-150")
SOLVERS = ("ipopt", "auto", "stored", "seminormal")


def solve(design: Design, solver: str, seconds: float) -> str:
    """`solver` is Ipopt, with L-BFGS since there are no second derivatives, or a value of `kkt`."""
    sweeps, latest = 0, []

    def value(x: np.ndarray) -> np.ndarray:
        nonlocal sweeps
        sweeps, latest[:] = sweeps + 1, design.simulate(x)
        return np.asarray(latest[0])

    def product(which: int) -> Callable[..., Any]:
        def counted(_: np.ndarray, directions: np.ndarray) -> Any:
            nonlocal sweeps
            sweeps += directions.shape[1]
            return latest[which](directions)

        return counted

    x = ca.MX.sym("x", len(design.start))
    y = lrambo_casadi.simulator(
        value, inputs=x.numel(), outputs=design.outputs, forward=product(1), reverse=product(2), batched=True
    )(x)
    name, own = "lrambo", {"kkt": solver}
    if solver == "ipopt":
        name, own = "ipopt", {"hessian_approximation": "limited-memory", "sb": "yes"}
    options = {"print_time": False, name: own | {"tol": TOLERANCE, "print_level": 0, "max_cpu_time": seconds}}
    start = time.process_time()
    function = lrambo_casadi.nlpsol("s", name, {"x": x, "f": design.objective(x, y), "g": y}, options)
    objective = float(function(x0=design.start, **design.bounds)["f"])
    outcome = f"{objective:.6g}" if function.stats()["success"] else function.stats()["return_status"]
    return f"{sweeps} / {time.process_time() - start:.1f} / {outcome}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="a design and its size, such as mains-12")
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    parser.add_argument("--seconds", type=float, default=60.0, help="the limit for each solve")
    arguments = parser.parse_args()
    print("Each cell gives sweeps / seconds / objective.\n")
    print("| design | variables | rows |", " | ".join(arguments.solvers), "|")
    print("| --- " * (3 + len(arguments.solvers)) + "|")
    for case in arguments.cases:
        name, size = case.split("-")
        design = DESIGNS[name](int(size))
        cells = " | ".join(solve(design, solver, arguments.seconds) for solver in arguments.solvers)
        print(f"| {case} | {len(design.start)} | {design.outputs} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
