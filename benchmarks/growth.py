"""Measure how time per iteration and peak memory grow with a tenfold size. Needs Linux or macOS."""

from __future__ import annotations

import multiprocessing
import resource
import sys
from collections.abc import Callable

import harness
import problems
from tqdm import tqdm

SECONDS = 3000
FACTOR = 10
ROWS = 100
MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10  # in the units of ru_maxrss

CASES = [
    ("lrambo:kkt=seminormal", problems.tomography, 100_000, (ROWS,)),
    ("lrambo:kkt=seminormal", problems.waypoints, 4000, (ROWS,)),
    ("lrambo", problems.vanderpol, 200, ()),
    ("lrambo", problems.cartpole, 100, ()),
    ("lrambo", problems.racecar, 100, ()),
    ("lrambo", problems.vanderpol, 2000, ()),
    ("lrambo", problems.cartpole, 1000, ()),
    ("lrambo", problems.racecar, 1000, ()),
]


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEGABYTE


def measure(solver: str, make: Callable[..., harness.Problem], *size: int) -> tuple[harness.Run, float]:
    """The run, and how far it raises the peak memory of a process that has loaded the libraries."""
    harness.solve(solver, problems.vanderpol(harness.WARM_UP_HORIZON), SECONDS)
    before = peak_megabytes()
    return harness.solve(solver, make(*size), SECONDS), peak_megabytes() - before


def main() -> None:
    rows = []
    for solver, make, size, rest in tqdm(CASES, leave=False, disable=None):
        results = []
        for scale in (1, FACTOR):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                results.append(pool.apply(measure, (solver, make, scale * size, *rest)))
        (small, small_memory), (large, large_memory) = results
        growth = (large.seconds / large.iterations) / (small.seconds / small.iterations)
        cells = [
            f"{run.seconds:.3g} s, {run.iterations} it., {memory:.0f} MB" if run.solved else run.status
            for run, memory in results
        ]
        rows.append(
            [f"{make.__name__}-{size}", solver, *cells, f"{growth:.1f}", f"{large_memory / small_memory:.1f}"]
        )
    header = ["problem", "solver", "this size", "ten times", "time per iteration", "memory"]
    print(f"{harness.markdown_table(header, rows)}\n\n{harness.machine()}")


if __name__ == "__main__":
    main()
