"""Count the CUTEst problems that each solver finishes, and its false claims of success."""

from __future__ import annotations

import argparse
from functools import partial

import harness
import numpy as np

SOLVERS = ("lrambo", "lrambo:kkt=seminormal", "ipopt", "ipopt-lbfgs", "uno")
MOVE = 0.1  # each entry of a moved start changes by up to this share of |x| + 0.1


def moved(name: str, seed: int) -> harness.Problem:
    nlp, arguments = harness.load(name)
    x0 = arguments["x0"]
    shift = np.random.default_rng(seed).uniform(-1, 1, len(x0))
    return nlp, arguments | dict(x0=x0 + MOVE * (np.abs(x0) + MOVE) * shift)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=SOLVERS)
    parser.add_argument("--moved", type=int, metavar="SEED", help="move every start at random")
    parser.add_argument(
        "--units", metavar="SEED", help="restate each problem in random units; any word is a seed"
    )
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="only these of the lists")
    options = parser.parse_args()
    thesis, tuning = harness.names_in("thesis"), harness.names_in("tuning")
    if options.problems:
        thesis, tuning = ([name for name in names if name in options.problems] for names in (thesis, tuning))
    loader = harness.load if options.moved is None else partial(moved, seed=options.moved)
    rows = []
    for solver in options.solvers:
        runs = harness.run(solver, tuning, loader=loader, unit_seed=options.units)
        print(f"{solver} did not solve:", *(name for name in tuning if not runs[name].solved), flush=True)
        solved = [sum(runs[name].solved for name in names) for names in (thesis, tuning)]
        rows.append([harness.label(solver), *solved, sum(run.false_claim for run in runs.values())])
    header = ["solver", f"thesis list, {len(thesis)}", f"tuning list, {len(tuning)}", "false claims"]
    print(f"\n{harness.markdown_table(header, rows)}\n\n{harness.machine()}")


if __name__ == "__main__":
    main()
