"""Time lrambo beside Ipopt and fatrop, count its sweeps, and plot the ratios."""

from __future__ import annotations

import argparse

import harness
import matplotlib.pyplot as plt
import numpy as np
import problems
from harness import Run

SECONDS = 300
HORIZON = 30
GROUPS = {
    "DENSE": list(problems.DENSE),
    "THESIS": list(problems.THESIS),
    "CONTROL": list(problems.CONTROL),
    "small": harness.names_in("thesis"),
}
PEERS = {"ipopt": "Ipopt, exact Hessian", "ipopt-lbfgs": "Ipopt, L-BFGS", "fatrop": "fatrop"}
SAME_OBJECTIVE = 1e-4

Ratios = dict[str, dict[str, float]]  # lrambo's time over each peer's, by work and then by peer


def describe(run: Run | None) -> str:
    if run is None:
        return "not run"
    return f"{run.seconds:.3g} s, {run.iterations} it." if run.solved else run.status


def time_group(group: str) -> Ratios:
    names = GROUPS[group]
    # The exact Hessian of a DENSE problem has n^2 entries, and takes too long to build.
    peers = ["ipopt-lbfgs"] if group == "DENSE" else ["ipopt", "ipopt-lbfgs"]
    runs = {solver: harness.run(solver, names, SECONDS) for solver in ("lrambo", *peers)}
    own = runs["lrambo"]
    means = {peer: harness.time_ratio(own, runs[peer]) for peer in peers}
    print(f"\n{group}: lrambo solved {sum(run.solved for run in own.values())} of {len(names)}")
    print("; ".join(f"{ratio:.2f} times {PEERS[peer]}" for peer, ratio in means.items()))
    if group == "small":
        return {f"{len(names)} small problems": means}
    rows = []
    for name in names:
        same = np.isclose(own[name].f, runs[peers[0]][name].f, rtol=SAME_OBJECTIVE, atol=SAME_OBJECTIVE)
        cells = [describe(runs.get(solver, {}).get(name)) for solver in ("lrambo", "ipopt", "ipopt-lbfgs")]
        rows.append([name, *cells, "yes" if same else "no"])
    print(harness.markdown_table(["problem", "lrambo", PEERS["ipopt"], PEERS["ipopt-lbfgs"], "same f"], rows))
    if group == "DENSE":
        count_sweeps(runs["ipopt-lbfgs"])
    return {
        name: {peer: harness.time_ratio({name: own[name]}, runs[peer]) for peer in peers} for name in names
    }


def count_sweeps(peer: dict[str, Run]) -> None:
    rows = []
    for name, run in harness.run("lrambo:kkt=seminormal", peer, SECONDS).items():
        if run.solved and peer[name].solved:
            jacobian_rows = peer[name].counts["n_call_nlp_jac_g"] * len(harness.load(name)[1]["lbg"])
            rows.append([name, run.sweeps, run.counts["n_factor_rebuilds"], jacobian_rows])
    print("\n" + harness.markdown_table(["problem", "sweeps", "rebuilds", "Jacobian rows of Ipopt"], rows))


def time_mpc() -> Ratios:
    medians = {}
    print()
    for solver in ("lrambo", "lrambo:keep_memory=yes", *PEERS):
        warm = dict(warm_start_init_point="yes", mu_init=1e-5) if solver.startswith("ipopt") else {}
        times, solved = problems.mpc_loop(
            lambda nlp, s=solver, w=warm: harness.build(s, nlp, SECONDS, **w), HORIZON
        )
        medians[solver] = np.median(times)
        print(
            f"MPC, {solver}: median {1e3 * medians[solver]:.2f} ms, {'all' if solved else 'NOT all'} solved"
        )
    return {"MPC, median solve": {peer: medians["lrambo"] / medians[peer] for peer in PEERS}}


def plot(ratios: Ratios, path: str) -> None:
    figure, axes = plt.subplots(figsize=(7, 1.6 + 0.27 * len(ratios)), layout="constrained")
    for (peer, label), marker in zip(PEERS.items(), "os^", strict=True):
        points = [(row[peer], place) for place, row in enumerate(ratios.values()) if peer in row]
        if points:
            axes.plot(*zip(*points, strict=True), marker, label=label)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="lrambo's time over the peer's: left of 1 is faster")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(ratios)), ratios)
    axes.invert_yaxis()
    axes.grid(alpha=0.3, which="both")
    figure.legend(loc="outside upper center", ncols=len(PEERS), frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*GROUPS, "MPC"], default=[*GROUPS, "MPC"])
    parser.add_argument("--plot", default="speed.png", help="where the plot goes")
    options = parser.parse_args()
    ratios: Ratios = {}
    for work in options.only:
        ratios |= time_mpc() if work == "MPC" else time_group(work)
    plot(ratios, options.plot)
    print(f"\n{harness.machine()}\nThe plot is in {options.plot}.")


if __name__ == "__main__":
    main()
