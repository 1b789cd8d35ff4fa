"""Measure how build time, time per iteration and peak memory grow with a tenfold size.

It needs Linux or macOS. The build ends when the solver can be called.
What lrambo builds only once it needs it counts as time of the iterations.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import tracemalloc
from collections.abc import Callable

import harness
import numpy as np
import problems
from tqdm import tqdm

SECONDS = 3000
FACTOR = 10
ROWS = 100
REPEATS = 2
MEGABYTE = 2**20
RSS_UNIT = 1 if sys.platform == "darwin" else 2**10

SIZES = [
    ("lrambo:kkt=seminormal", problems.tomography, 100_000, (ROWS,)),
    ("lrambo:kkt=seminormal", problems.waypoints, 4000, (ROWS,)),
    ("lrambo", problems.vanderpol, 200, ()),
    ("lrambo", problems.cartpole, 100, ()),
    ("lrambo", problems.racecar, 100, ()),
    ("lrambo", problems.vanderpol, 2000, ()),
    ("lrambo", problems.cartpole, 1000, ()),
    ("lrambo", problems.racecar, 1000, ()),
]
CASES = {f"{make.__name__}-{size}": (solver, make, size, rest) for solver, make, size, rest in SIZES}


def measure(
    solver: str, make: Callable[..., harness.Problem], *size: int
) -> tuple[harness.Run, float, float]:
    """The quickest run, the peak of the solver's own arrays, and the peak of the whole process, in MB."""
    harness.solve(solver, problems.vanderpol(harness.WARM_UP_HORIZON), SECONDS)  # loads libraries
    problem = make(*size)
    run = min((harness.solve(solver, problem, SECONDS) for _ in range(REPEATS)), key=lambda run: run.seconds)
    process = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT
    with harness.empty_cache():
        function = harness.build(solver, problem[0], SECONDS)
        tracemalloc.start()
        function(**problem[1])
    return run, tracemalloc.get_traced_memory()[1] / MEGABYTE, process / MEGABYTE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    rows = []
    for name in tqdm(parser.parse_args().only, leave=False, disable=None):
        solver, make, size, rest = CASES[name]
        cells, figures = [], []
        for scale in (1, FACTOR):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                run, own, process = pool.apply(measure, (solver, make, scale * size, *rest))
            cells.append(f"{harness.describe(run)}, {process:.0f} MB")
            steps = np.array([run.solve_seconds, run.solve_seconds - run.model_seconds]) / run.iterations
            figures.append(np.array([run.build_seconds, *steps, own, process]))
        rows.append(
            [name, harness.label(solver), *cells, *(f"{each:.1f}" for each in figures[1] / figures[0])]
        )
    growth = ["build", "time per iteration", "without the model", "own arrays", "process"]
    header = ["problem", "solver", "this size", "ten times", *growth]
    print(f"{harness.markdown_table(header, rows)}\n\n{harness.machine()}")


if __name__ == "__main__":
    main()
