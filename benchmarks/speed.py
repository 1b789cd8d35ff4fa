"""Time lrambo beside Ipopt, with and without the build, count its sweeps, and plot the ratios."""

from __future__ import annotations

import argparse
from typing import NamedTuple

import harness
import matplotlib.pyplot as plt
import numpy as np
import power
import problems
from harness import Run, label, markdown_table
from matplotlib.ticker import LogLocator

SAME_OBJECTIVE = 1e-4
MOST_PLOTTED = 6  # problems of one work that get a line each
OWN = ("lrambo", "lrambo:native_code=no")
MARKERS = {"ipopt": "o", "ipopt-lbfgs": "s"}


class Work(NamedTuple):
    names: list[str]
    seconds: float  # for each solve
    peers: tuple[str, ...]  # times are stated over those of the first


WORKS = {
    # The exact Hessian of a DENSE problem has n^2 entries, and takes too long to build.
    "DENSE": Work(list(problems.DENSE), 300, ("ipopt-lbfgs", "ipopt-lbfgs-jit")),
    "THESIS": Work(list(problems.THESIS), 60, ("ipopt", "ipopt-lbfgs", "ipopt-jit")),
    "CONTROL": Work(list(problems.CONTROL), 60, ("ipopt", "ipopt-lbfgs", "ipopt-jit")),
    # A compiler takes far longer on the flat graphs of these four than the solve does.
    "TRAJECTORIES": Work(list(problems.TRAJECTORIES), 30, ("ipopt",)),
    "small": Work(harness.names_in("thesis"), 10, ("ipopt", "ipopt-lbfgs")),
    "large": Work(harness.names_in("large"), 30, ("ipopt",)),
    "POWER": Work(power.NAMES, 30, ("ipopt",)),
}

Runs = dict[str, dict[str, Run]]  # by solver and then by problem
Ratios = dict[str, dict[str, float]]  # lrambo's time over each peer's, by line of the plot and then by peer


def summary(runs: Runs, peer: str) -> str:
    """The times are geometric means over the problems that the solver and the peer both solve."""
    rows = []
    for solver, own in runs.items():
        ratios = harness.time_ratios(own, runs[peer])
        worst = max(ratios, key=ratios.get, default=None)
        means = (harness.time_ratio(own, runs[peer], with_build) for with_build in (True, False))
        rows.append(
            [
                label(solver),
                f"{sum(run.solved for run in own.values())} of {len(own)}",
                sum(run.false_claim for run in own.values()),
                *(f"{mean:.2f}" if ratios else "" for mean in means),
                f"{ratios[worst]:.2f}, {worst}" if ratios and solver != peer else "",
            ]
        )
    header = ["solver", "solved", "false claims", f"time over {label(peer)}", "without the build", "worst"]
    return markdown_table(header, rows)


def details(runs: Runs, peer: str) -> str:
    rows = []
    for name, first in next(iter(runs.values())).items():
        same = np.isclose(first.f, runs[peer][name].f, rtol=SAME_OBJECTIVE, atol=SAME_OBJECTIVE)
        rows.append([name, *(harness.describe(own[name]) for own in runs.values()), "yes" if same else "no"])
    return markdown_table(["problem, build + solve", *map(label, runs), "same f"], rows)


def sweeps(peer: dict[str, Run], seconds: float) -> str:
    rows = []
    for name, run in harness.run("lrambo:kkt=seminormal", peer, seconds).items():
        if run.solved and peer[name].solved:
            jacobian_rows = peer[name].counts["n_call_nlp_jac_g"] * len(harness.load(name)[1]["lbg"])
            rows.append([name, run.sweeps, run.counts["n_factor_rebuilds"], jacobian_rows])
    return markdown_table(["problem", "sweeps", "rebuilds", "Jacobian rows of Ipopt"], rows)


def time_work(title: str, options: argparse.Namespace) -> Ratios:
    work = WORKS[title]
    names, seconds, peer = options.problems or work.names, options.seconds or work.seconds, work.peers[0]
    solvers = dict.fromkeys((*options.solvers, peer) if options.solvers else (*OWN, *work.peers))
    runs = harness.run_in_turns(solvers, names, seconds)
    print(f"\n### {title}\n\n{summary(runs, peer)}", flush=True)
    if len(names) <= MOST_PLOTTED or options.list:
        print(f"\n{details(runs, peer)}", flush=True)
    if title == "DENSE" and not options.solvers:
        print(f"\n{sweeps(runs[peer], seconds)}")
    if title == "POWER":
        print(f"\n{power.CREDIT}")
    own, peers = runs.get("lrambo", {}), runs.keys() & MARKERS.keys()
    if len(names) > MOST_PLOTTED:
        return {
            f"{len(names)} {title} problems": {peer: harness.time_ratio(own, runs[peer]) for peer in peers}
        }
    return {name: {peer: harness.time_ratio({name: own[name]}, runs[peer]) for peer in peers} for name in own}


def plot(ratios: Ratios, path: str) -> None:
    figure, axes = plt.subplots(figsize=(7, 1.6 + 0.27 * len(ratios)), layout="constrained")
    for peer, marker in MARKERS.items():
        points = [(row[peer], place) for place, row in enumerate(ratios.values()) if peer in row]
        if points:
            axes.plot(*zip(*points, strict=True), marker, label=label(peer))
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="lrambo's time over the peer's: left of 1 is faster")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.set_yticks(range(len(ratios)), ratios)
    axes.invert_yaxis()
    axes.grid(alpha=0.3, which="both")
    figure.legend(loc="outside upper center", ncols=len(MARKERS), frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(WORKS), default=list(WORKS))
    parser.add_argument("--solvers", nargs="+", help="these, beside the first peer of each work")
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="these, in place of those of the work")
    parser.add_argument("--seconds", type=float, help="the limit of each solve")
    parser.add_argument(
        "--list", action="store_true", help="print a line for each problem of a long list too"
    )
    parser.add_argument("--plot", metavar="FILE", help="plot the ratios")
    options = parser.parse_args()
    ratios: Ratios = {}
    for title in options.only:
        ratios |= time_work(title, options)
    if options.plot:
        plot(ratios, options.plot)
    print(f"\n{harness.machine()}")


if __name__ == "__main__":
    main()
