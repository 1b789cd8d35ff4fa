"""Run solvers on problems in child processes, and judge the answers.

A solver is `ipopt`, `ipopt-lbfgs`, either of them with `-jit`, `fatrop`, `uno`, `lrambo`, or lrambo with
options, as in `lrambo:kkt=seminormal,memory=4`. A problem is a key of `problems.ALL`, a CUTEst name,
NAME:size, or a power grid, as in `opf-300_ieee`. Each solve begins with an empty cache of native code.
Import this module before NumPy: it limits BLAS to one thread.
"""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import csv
import gc
import multiprocessing
import platform
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection
from operator import attrgetter
from pathlib import Path
from typing import Any
from unittest import mock

import casadi as ca
import cutest
import judge
import numpy as np
import power
import problems
import units
from tqdm import tqdm

import lrambo_casadi

LISTS = Path(__file__).with_name("lists")
TOL, MAX_ITER = 1e-7, 3000
GRACE_SECONDS = 30  # on top of twice the limit, after which a run counts as hung
OVERTIME = 1.2  # a run that takes this many times the limit is not solved
TURNS = 20  # that each solver gets on a long list
WARM_UP_HORIZON = 4
JIT = dict(jit=True, compiler="shell", jit_options=dict(flags=["-O1"]))
LABELS = {"ipopt": "Ipopt, exact Hessian", "ipopt-lbfgs": "Ipopt, L-BFGS", "uno": "Uno, `filtersqp`"}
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
    build_seconds: float = 0.0  # until the solver can be called

    @property
    def solve_seconds(self) -> float:
        return self.seconds - self.build_seconds

    @property
    def sweeps(self) -> int:
        return self.counts["n_forward_sweeps"] + self.counts["n_reverse_sweeps"]


def names_in(list_name: str) -> list[str]:
    """`thesis`, `tuning` or `large`."""
    return (LISTS / f"{list_name}.txt").read_text().split()


def load(name: str) -> Problem:
    if name.startswith(power.PREFIX):
        return power.opf(name.removeprefix(power.PREFIX))
    return problems.ALL[name]() if name in problems.ALL else cutest.problem(name)


def prepare(names: Iterable[str]) -> None:
    """Trace the CUTEst problems that are not stored yet, which takes longer than a run may."""
    for name in tqdm(list(names), desc="tracing", leave=False, disable=None):
        if name.startswith(power.PREFIX):
            power.tables(name.removeprefix(power.PREFIX))  # says so if the package is missing
        elif name not in problems.ALL and not cutest.stored(name).exists():
            cutest.load(name)


@contextmanager
def empty_cache() -> Iterator[None]:
    """Within it, lrambo finds nothing that an earlier solve has compiled."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, XDG_CACHE_HOME=folder):
        yield


def build(solver: str, nlp: dict[str, Any], seconds: float, **extra: object) -> ca.Function:
    """Every solver gets the same tolerance, iteration limit and time limit."""
    name, _, text = solver.partition(":")
    own = dict(tol=TOL, max_iter=MAX_ITER, max_wall_time=float(seconds), print_level=0) | extra
    if name == "lrambo":
        own |= dict(pair.split("=") for pair in text.split(",") if pair)
        return lrambo_casadi.nlpsol("s", "lrambo", nlp, dict(print_time=False, lrambo=own))
    options: dict[str, Any] = dict(print_time=False, show_eval_warnings=False)
    if name.endswith("-jit"):
        name, options = name.removesuffix("-jit"), options | JIT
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


def solve(
    solver: str, problem: Problem, seconds: float, best: float | None = None, unit_seed: str | None = None
) -> Run:
    """With a seed, the solver sees the problem in random units. The judge sees it in its own."""
    (nlp, arguments), back = units.restate(*problem, unit_seed) if unit_seed else (problem, dict)
    with empty_cache():
        start = time.perf_counter()
        function = build(solver, nlp, seconds)
        built = time.perf_counter()
        answer = function(**arguments)
        end = time.perf_counter()
        stats = function.stats()
        del function  # ends a compiler that is still running, which would fill the next cache
        gc.collect()
    found = judge.residuals(*problem, back(answer)) | dict(success=stats["success"])
    return Run(
        str(stats["return_status"]),
        judge.solved(found, best) and end - built <= OVERTIME * seconds,
        judge.false_claim(found, best),
        stats.get("iter_count", 0),
        end - start,
        found["f"],
        {key: stats[key] for key in COUNTS if key in stats},
        sum(value for key, value in stats.items() if key.startswith("t_wall_nlp_")),
        built - start,
    )


def _end_with_parent() -> None:
    multiprocessing.parent_process().join()
    os.killpg(os.getpid(), signal.SIGKILL)


def _serve(pipe: Connection, folder: str, solver: str, task: Callable[[str], Run]) -> None:
    if hasattr(os, "setpgrp"):
        os.setpgrp()  # so that the compiler of `jit` can be ended with it
        threading.Thread(target=_end_with_parent, daemon=True).start()
    os.chdir(folder)  # where `jit` leaves its files
    os.environ["TMPDIR"] = tempfile.tempdir = folder
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    solve(solver, problems.vanderpol(WARM_UP_HORIZON), GRACE_SECONDS)  # loads libraries before any timing
    gc.freeze()  # keeps the collection after each solve short
    while True:
        name = pipe.recv()
        try:
            pipe.send(task(name))
        except Exception as error:
            pipe.send(Run(f"raised {type(error).__name__}"))


@contextmanager
def _child(solver: str, task: Callable[[str], Run]) -> Iterator[Connection]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        pipe, far = multiprocessing.Pipe()
        child = multiprocessing.Process(target=_serve, args=(far, folder, solver, task), daemon=True)
        child.start()
        far.close()
        try:
            yield pipe
        finally:
            if hasattr(os, "killpg"):
                with suppress(OSError):
                    os.killpg(child.pid, signal.SIGKILL)
            child.kill()
            child.join()


def _solve_named(
    solver: str, seconds: float, loader: Callable[[str], Problem], unit_seed: str | None, name: str
) -> Run:
    return solve(solver, loader(name), seconds, BEST.get(name), unit_seed and f"{name} {unit_seed}")


def run(
    solver: str,
    names: Iterable[str],
    seconds: float = 10,
    loader: Callable[[str], Problem] = load,
    unit_seed: str | None = None,
) -> dict[str, Run]:
    return run_in_turns([solver], names, seconds, loader, unit_seed)[solver]


def run_in_turns(
    solvers: Iterable[str],
    names: Iterable[str],
    seconds: float,
    loader: Callable[[str], Problem] = load,
    unit_seed: str | None = None,
) -> dict[str, dict[str, Run]]:
    """The solvers take turns on a few problems each, so that a slow spell of the machine meets them all."""
    names, runs = list(names), {solver: {} for solver in solvers}
    prepare(names)
    turn = 1 + len(names) // TURNS
    with ExitStack() as stack:
        workers = {
            solver: stack.enter_context(closing(_runs(solver, names, seconds, loader, unit_seed)))
            for solver in runs
        }
        for start in tqdm(range(0, len(names), turn), desc=" ".join(runs), leave=False, disable=None):
            for solver, worker in workers.items():
                runs[solver].update(zip(names[start : start + turn], worker, strict=False))
    return runs


def _runs(
    solver: str, names: list[str], seconds: float, loader: Callable[[str], Problem], unit_seed: str | None
) -> Generator[Run, None, None]:
    """Solve in a child process, so that a crash or a hang costs one problem."""
    task = partial(_solve_named, solver, seconds, loader, unit_seed)
    pipe, patience = None, 2 * seconds + GRACE_SECONDS
    with ExitStack() as child:
        for name in names:
            pipe = pipe or child.enter_context(_child(solver, task))
            try:
                pipe.send(name)
                if pipe.poll(patience):
                    yield pipe.recv()
                    continue
                failure = Run(f"stopped after {patience:g} s")
            except (EOFError, OSError):
                failure = Run("crashed")
            child.close()
            pipe = None
            yield failure


def geometric_mean(values: Iterable[float]) -> float:
    logarithms = np.log(list(values))
    return float(np.exp(logarithms.mean())) if len(logarithms) else np.nan


def time_ratios(runs: dict[str, Run], peer: dict[str, Run], with_build: bool = True) -> dict[str, float]:
    """For the problems that both solve."""
    taken = attrgetter("seconds" if with_build else "solve_seconds")
    return {n: taken(runs[n]) / taken(peer[n]) for n in runs if runs[n].solved and peer[n].solved}


def time_ratio(runs: dict[str, Run], peer: dict[str, Run], with_build: bool = True) -> float:
    return geometric_mean(time_ratios(runs, peer, with_build).values())


def label(solver: str) -> str:
    """Its name in a table."""
    name, _, options = solver.partition(":")
    text = LABELS.get(name.removesuffix("-jit"), name)
    return text + ", `jit`" * name.endswith("-jit") + f", `{options}`" * bool(options)


def describe(run: Run) -> str:
    """The seconds to build, those to solve, and the iterations."""
    if run.solved:
        return f"{run.build_seconds:.3g} + {run.solve_seconds:.3g} s, {run.iterations} it."
    return run.status + (", not confirmed" if run.status.startswith("Solve") else "")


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
