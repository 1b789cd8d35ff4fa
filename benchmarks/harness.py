"""Run solvers on problems in child processes, and judge the answers.

A solver is `ipopt`, `ipopt-lbfgs`, `fatrop`, `uno`, `lrambo`, or lrambo with options, as in
`lrambo:kkt=seminormal,memory=4`. A problem is a key of `problems.ALL`, a CUTEst name, or NAME:size.
Import this module before NumPy: it limits BLAS to one thread.
"""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import csv
import multiprocessing
import platform
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import casadi as ca
import cutest
import judge
import numpy as np
import problems
from tqdm import tqdm

import lrambo_casadi

LISTS = Path(__file__).with_name("lists")
TOL, MAX_ITER = 1e-7, 3000
GRACE_SECONDS = 30  # on top of twice the limit, after which a run counts as hung
OVERTIME = 1.2  # a run that takes this many times the limit is not solved
WARM_UP_HORIZON = 4
COUNTS = ("n_forward_sweeps", "n_reverse_sweeps", "n_call_nlp_jac_g", "n_factor_rebuilds")

Problem = tuple[dict[str, Any], dict[str, Any]]  # the nlp and the arguments of the call

with (LISTS / "best_objectives.csv").open() as table:
    # The best objective that Ipopt or Uno reached at a stationary point.
    BEST = {row["name"]: float(row["best_f"]) for row in csv.DictReader(table) if row["best_f"]}


@dataclass
class Run:
    status: str
    solved: bool = False
    false_claim: bool = False
    iterations: int = 0
    seconds: float = 0.0  # to build and to solve
    f: float = np.nan
    counts: dict[str, int] = field(default_factory=dict)
    model_seconds: float = 0.0  # spent evaluating the model and its derivatives

    @property
    def sweeps(self) -> int:
        return self.counts["n_forward_sweeps"] + self.counts["n_reverse_sweeps"]


def names_in(list_name: str) -> list[str]:
    """`thesis` or `tuning`."""
    return (LISTS / f"{list_name}.txt").read_text().split()


def load(name: str) -> Problem:
    return problems.ALL[name]() if name in problems.ALL else cutest.problem(name)


def build(solver: str, nlp: dict[str, Any], seconds: float, **extra: object) -> ca.Function:
    """Every solver gets the same tolerance, iteration limit and time limit."""
    name, _, text = solver.partition(":")
    own = dict(tol=TOL, max_iter=MAX_ITER, max_wall_time=float(seconds), print_level=0) | extra
    if name == "lrambo":
        own |= dict(pair.split("=") for pair in text.split(",") if pair)
        return lrambo_casadi.nlpsol("s", "lrambo", nlp, dict(print_time=False, lrambo=own))
    options: dict[str, Any] = dict(print_time=False, show_eval_warnings=False)
    if name == "uno":
        limits = dict(max_iterations=MAX_ITER, time_limit=float(seconds))
        tolerances = dict(primal_tolerance=TOL, dual_tolerance=TOL)
        options["uno"] = dict(preset="filtersqp", logger="SILENT") | limits | tolerances
    elif name == "fatrop":
        options |= dict(structure_detection="auto", equality=[True] * nlp["g"].numel())
        options["fatrop"] = dict(print_level=0, tol=TOL)
    else:
        hessian = {"ipopt": "exact", "ipopt-lbfgs": "limited-memory"}[name]
        name, options["ipopt"] = "ipopt", own | dict(sb="yes", hessian_approximation=hessian)
    return ca.nlpsol("s", name, nlp, options)


def solve(solver: str, problem: Problem, seconds: float, best: float | None = None) -> Run:
    nlp, arguments = problem
    start = time.perf_counter()
    function = build(solver, nlp, seconds)
    built = time.perf_counter()
    answer = function(**arguments)
    end = time.perf_counter()
    stats = function.stats()
    found = judge.residuals(nlp, arguments, answer) | dict(success=stats["success"])
    return Run(
        str(stats["return_status"]),
        judge.solved(found, best) and end - built <= OVERTIME * seconds,
        judge.false_claim(found, best),
        stats.get("iter_count", 0),
        end - start,
        found["f"],
        {key: stats[key] for key in COUNTS if key in stats},
        sum(value for key, value in stats.items() if key.startswith("t_wall_nlp_")),
    )


def _serve(pipe: Connection, solver: str, seconds: float, loader: Callable[[str], Problem]) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    solve(solver, problems.vanderpol(WARM_UP_HORIZON), seconds)  # loads libraries before any timing
    while True:
        name = pipe.recv()
        try:
            pipe.send(solve(solver, loader(name), seconds, BEST.get(name)))
        except Exception as error:
            pipe.send(Run(f"raised {error!r}"))


def run(
    solver: str, names: Iterable[str], seconds: float = 10, loader: Callable[[str], Problem] = load
) -> dict[str, Run]:
    """Solve in a child process, so that a crash or a hang costs one problem."""
    runs, child = {}, None
    for name in tqdm(list(names), desc=solver, leave=False, disable=None):
        if child is None:
            pipe, far = multiprocessing.Pipe()
            child = multiprocessing.Process(target=_serve, args=(far, solver, seconds, loader), daemon=True)
            child.start()
            far.close()
        try:
            pipe.send(name)
            if not pipe.poll(2 * seconds + GRACE_SECONDS):
                raise TimeoutError
            runs[name] = pipe.recv()
        except (EOFError, OSError):
            child.kill()
            child, runs[name] = None, Run("crashed or hung")
    if child is not None:
        child.kill()
    return runs


def geometric_mean(values: Iterable[float]) -> float:
    logarithms = np.log(list(values))
    return float(np.exp(logarithms.mean())) if len(logarithms) else np.nan


def time_ratio(runs: dict[str, Run], peer: dict[str, Run]) -> float:
    """The geometric mean over the problems that both solve."""
    return geometric_mean(
        runs[n].seconds / peer[n].seconds for n in runs if runs[n].solved and peer[n].solved
    )


def markdown_table(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine() -> str:
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return (
        f"{processor}, {os.cpu_count()} cores, one BLAS thread, "
        f"Python {platform.python_version()}, CasADi {ca.__version__}"
    )
