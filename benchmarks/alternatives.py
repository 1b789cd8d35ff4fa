"""Measure every choice of method, and write docs/alternatives.md."""

from __future__ import annotations

import argparse
import textwrap
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

import harness  # isort: skip - it limits BLAS to one thread, so it must come before NumPy

import casadi as ca
import judge
import numpy as np

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs/alternatives.md"
TEMPLATE = HERE / "alternatives_page.md"
LINE_WIDTH = 115

SMALL_SECONDS, LARGE_SECONDS = 10, 30
CLEARLY_LESS = 0.95  # a ratio of counts below this is a gain
CLEARLY_QUICKER = 0.8  # times are noisier than counts

DEFAULT = ""
CHOICES = {
    DEFAULT: "The first thing to try. On this list `kkt=auto` is `direct`.",
    "hessian=lsr1": "Second derivatives must not be built.",
    "hessian=exact": "The problem is ill-conditioned, and its Hessian is sparse or small.",
    "barrier_start=yes": "The first steps must keep away from the bounds.",
    "kkt=seminormal": "The Jacobian is large and dense, or costs many sweeps. Stores nothing of size mn.",
    "kkt=stored": "Sweeps are the whole cost, and many inequalities are active. Stores those rows.",
    "kkt=zedisdead": "Algorithm 2 as published, with QR factors of the working rows. Stores no Z.",
    "kkt=rangespace": "As for `zedisdead`, if B is well conditioned: the same step by way of B⁻¹.",
    "kkt=nullspace": "As a reference for the other two. Stores and updates n² numbers.",
    "kkt=zedisdead,jacobian_update=tr1": "The update at a new point should cost one sweep, not two.",
    "kkt=zedisdead,jacobian_update=tr1_adjoint": "As for `tr1`, if multipliers matter more than the step.",
    "hessian=lbfgs": "As a second opinion when the default needs many iterations.",
    "kkt=seminormal,hessian=lbfgs": "The same, without Jacobians. Its low-rank part is twice as wide.",
    "hessian=sr1": "Up to a few hundred variables, ill-conditioned, with costly evaluations.",
    "hessian=bfgs": "The classical SQP Hessian, for the same sizes.",
    "initial_gamma=one": "The objective's curvature is near 1, or to repeat a published run.",
    "initial_gamma=estimate": "The optimal value is near 0, as in a fit, or to repeat a published run.",
    "merit=l1": "One weight for all rows is wanted. It can refuse full steps along curved rows.",
    "merit=primal_dual": "Steps should also reduce the Lagrangian's gradient. Needs second derivatives.",
    "line_search=backtracking": "Trial points are costly, or steps beyond length 1 are unwanted.",
    "kkt=seminormal,mixed_update=secant": "J changes quickly: two more sweeps improve all stored pairs.",
    "kkt=seminormal,cholesky_update=givens": "To cross-check `bennett`: the same factor, by rotations.",
    "preset=thesis": "As the published baseline, not for production.",
    "preset=thesis,initial_gamma=estimate": "The baseline with its other starting value.",
}
KKT_METHODS = ("kkt=direct", "kkt=seminormal", "kkt=zedisdead", "kkt=rangespace", "kkt=nullspace")
STRUCTURED = ("cartpole-100", "network-2000")


@dataclass(frozen=True)
class Published:
    """A row of Figure 5 of the thesis."""

    name: str
    settings: str
    iterations: int
    evaluations: int
    seconds: dict[str, float]


PUBLISHED = {
    "lukvli9-10000": Published(
        "LUKVLI9",
        "memory=3,initial_gamma=one",
        14,
        472,
        {"Algorithm 5": 2.74, "ZEDISDEAD": 4.179, "Ipopt": 1.59},
    ),
    "cosine-10000": Published(
        "COSINE",
        "memory=9,initial_gamma=estimate",
        53,
        1672,
        {"Algorithm 5": 7.58, "ZEDISDEAD": 12.86, "Ipopt": 1.25},
    ),
}

SEED = 0
ROW_DECADES, VARIABLE_DECADES = 3, 1  # scales are drawn from this many powers of ten on either side of 1
PATH_LENGTH, PATH_TOLERANCE = 5, 1e-6

Runs = dict[str, harness.Run]
Transformation = Callable[[harness.Problem, np.random.Generator], harness.Problem]


def label(choice: str) -> str:
    return ", ".join(f"`{setting}`" for setting in choice.split(",")) if choice else "default"


def mean_count(counts: Iterable[int]) -> float:
    """The geometric mean, shifted by one since a count may be zero."""
    return harness.geometric_mean(count + 1 for count in counts) - 1


def paragraph(text: str) -> str:
    return textwrap.fill(text, LINE_WIDTH, break_on_hyphens=False)


def choices_section(names: list[str]) -> dict[str, object]:
    results = {choice: harness.run(f"lrambo:{choice}", names, SMALL_SECONDS) for choice in CHOICES}
    common = [name for name in names if all(runs[name].solved for runs in results.values())]
    rows = []
    for choice, runs in results.items():
        shared = [runs[name] for name in common]
        rows.append(
            [
                label(choice),
                sum(run.solved for run in runs.values()),
                sum(run.false_claim for run in runs.values()),
                f"{mean_count(run.iterations for run in shared):.1f}",
                f"{mean_count(run.sweeps for run in shared):.0f}",
                f"{mean_count(run.counts['n_call_nlp_jac_g'] for run in shared):.0f}",
                f"{1e3 * harness.geometric_mean(run.seconds for run in shared):.1f}",
                CHOICES[choice],
            ]
        )
    header = ["choice", "solved", "false claims", "iterations", "sweeps", "Jacobians", "ms", "pick it when"]
    return {
        "problems": len(names),
        "common": len(common),
        "choices": harness.markdown_table(header, rows),
        "winners": paragraph(winners(results)),
        "unsolved": "\n".join(
            f"- {label(choice)}: {', '.join(failed)}"
            for choice, runs in results.items()
            if (failed := [name for name in names if not runs[name].solved])
        ),
    }


def winners(results: dict[str, Runs]) -> str:
    """Name each choice that beats the default, on the problems that both solve."""
    default, found = results[DEFAULT], []
    for choice, runs in results.items():
        both = [name for name in runs if runs[name].solved and default[name].solved]
        surplus = sum(runs[name].solved - default[name].solved for name in runs)
        ours, theirs = (mean_count(each[name].iterations for name in both) for each in (runs, default))
        seconds = harness.time_ratio(runs, default)
        gains = [f"solves {surplus} more"] * (surplus > 0)
        gains += [f"takes {ours / theirs:.2f} times the iterations"] * (ours < CLEARLY_LESS * theirs)
        gains += [f"takes {seconds:.2f} times as long"] * (seconds < CLEARLY_QUICKER)
        if gains and surplus >= 0:
            found.append(f"{label(choice)} {' and '.join(gains)}")
    rule = (
        "A choice beats the default if it solves more problems, or as many with "
        f"{1 - CLEARLY_LESS:.0%} fewer iterations or in {1 - CLEARLY_QUICKER:.0%} less time."
    )
    return f"{rule} In this run, {'; '.join(found) or 'none does'}."


def structure_section() -> dict[str, object]:
    rows = []
    for method in KKT_METHODS:
        runs = harness.run(f"lrambo:{method}", STRUCTURED, LARGE_SECONDS).values()
        cells = (
            f"{run.iterations} / {run.sweeps} / {run.seconds:.2f}"
            if run.solved
            else f"not solved: {run.status}"
            for run in runs
        )
        rows.append([label(method), *cells])
    return {"structured": harness.markdown_table(["method", *STRUCTURED], rows)}


def solve_here(solver: str, problem: harness.Problem, seconds: float) -> dict[str, Any]:
    """The solver's statistics, with the objective, the time and the judge's verdict."""
    nlp, arguments = problem
    start = time.perf_counter()
    function = harness.build(solver, nlp, seconds)
    answer = function(**arguments)
    elapsed = time.perf_counter() - start
    found = function.stats() | judge.residuals(nlp, arguments, answer)
    return found | {"seconds": elapsed, "solved": judge.solved(found, None)}


def published_section() -> dict[str, object]:
    solve_here("ipopt", harness.load("HS14"), SMALL_SECONDS)  # loads its library before any timing
    rows: list[list[object]] = []
    for key, published in PUBLISHED.items():
        problem = harness.load(key)
        for solver, seconds in published.seconds.items():
            counts = (published.iterations, published.evaluations) if solver == "Algorithm 5" else ("", "")
            rows.append([published.name, f"published: {solver}", "", *counts, seconds, ""])
        ours = (f"preset=thesis,{published.settings}", f"kkt=zedisdead,{published.settings}", DEFAULT)
        solvers = {label(choice): f"lrambo:{choice}" for choice in ours}
        for name, solver in (solvers | {"Ipopt": "ipopt"}).items():
            run = solve_here(solver, problem, LARGE_SECONDS)
            outcome = "solved" if run["solved"] else f"not solved: {run['return_status']}"
            figures = run["iter_count"], run["n_call_nlp_f"], f"{run['seconds']:.2f}", f"{run['f']:.7g}"
            rows.append([published.name, name, outcome, *figures])
    header = ["problem", "solver", "outcome", "iterations", "evaluations", "seconds", "objective"]
    return {"published": harness.markdown_table(header, rows)}


def scales(rng: np.random.Generator, size: int, decades: int) -> np.ndarray:
    return 10.0 ** rng.uniform(-decades, decades, size)


def rotation(rng: np.random.Generator, size: int) -> np.ndarray:
    return np.linalg.qr(rng.normal(size=(size, size)))[0]


def scaled_rows(problem: harness.Problem, rng: np.random.Generator) -> harness.Problem:
    nlp, arguments = problem
    factors = scales(rng, nlp["g"].numel(), ROW_DECADES)
    bounds = {side: factors * arguments[side] for side in ("lbg", "ubg")}
    return nlp | {"g": ca.DM(factors) * nlp["g"]}, arguments | bounds


def substituted(problem: harness.Problem, matrix: np.ndarray, shift: np.ndarray) -> harness.Problem:
    """The problem in z, where x = matrix z + shift. Its variables must have no bounds."""
    nlp, arguments = problem
    z = ca.SX.sym("z", len(shift))
    f, g = ca.Function("nlp", [nlp["x"]], [nlp["f"], nlp["g"]])(ca.DM(matrix) @ z + ca.DM(shift))
    return {"x": z, "f": f, "g": g}, arguments | {"x0": np.linalg.solve(matrix, arguments["x0"] - shift)}


def rotated(problem: harness.Problem, rng: np.random.Generator) -> harness.Problem:
    n = problem[0]["x"].numel()
    return substituted(problem, rotation(rng, n), np.zeros(n))


def mapped(problem: harness.Problem, rng: np.random.Generator) -> harness.Problem:
    n = problem[0]["x"].numel()
    matrix = rotation(rng, n) * scales(rng, n, VARIABLE_DECADES) @ rotation(rng, n)
    return substituted(problem, matrix, rng.normal(size=n))


TRANSFORMATIONS: dict[str, Transformation] = {
    "rows scaled": scaled_rows,
    "variables rotated": rotated,
    "affine map": mapped,
}


@dataclass(frozen=True)
class Response:
    """What a transformation does to the solves of one method."""

    solved: int
    same_path: int
    iteration_ratio: float

    def __str__(self) -> str:
        return f"{self.solved} / {self.same_path} / {self.iteration_ratio:.2f}"


def response(plain: list[dict[str, Any]], changed: list[dict[str, Any]]) -> Response:
    same, ratios = 0, []
    for before, after in zip(plain, changed, strict=True):
        paths = [run["iterations"]["obj"][: PATH_LENGTH + 1] for run in (before, after)]
        shared = min(map(len, paths))
        same += np.allclose(paths[0][:shared], paths[1][:shared], PATH_TOLERANCE, PATH_TOLERANCE)
        if before["solved"] and after["solved"]:
            ratios.append((after["iter_count"] + 1) / (before["iter_count"] + 1))
    return Response(sum(run["solved"] for run in changed), same, harness.geometric_mean(ratios))


def suits_any_map(problem: harness.Problem) -> bool:
    """It needs rows to scale and an objective to follow, and no bounds, which a map would turn into rows."""
    nlp, arguments = problem
    unbounded = np.isinf(np.r_[arguments["lbx"], arguments["ubx"]]).all()
    return bool(unbounded and nlp["g"].numel() and ca.depends_on(nlp["f"], nlp["x"]))


def invariance_section(names: list[str]) -> dict[str, object]:
    problems, rng = list(filter(suits_any_map, map(harness.load, names))), np.random.default_rng(SEED)
    variants = {name: [change(each, rng) for each in problems] for name, change in TRANSFORMATIONS.items()}
    rows: list[list[object]] = []
    responses: dict[str, list[Response]] = {name: [] for name in variants}
    for method in (*KKT_METHODS, "preset=thesis"):
        plain = [solve_here(f"lrambo:{method}", problem, SMALL_SECONDS) for problem in problems]
        rows.append([label(method), sum(run["solved"] for run in plain)])
        for name, variant in variants.items():
            found = response(plain, [solve_here(f"lrambo:{method}", each, SMALL_SECONDS) for each in variant])
            rows[-1].append(found)
            if method in KKT_METHODS:
                responses[name].append(found)
    findings = [
        f"- {name.capitalize()}: the five KKT methods keep their path on "
        f"{span(each.same_path for each in found)} of {len(problems)} problems, and take "
        f"{span((each.iteration_ratio for each in found), 2)} times the iterations."
        for name, found in responses.items()
    ]
    return {
        "mappable": len(problems),
        "invariance": harness.markdown_table(["method", "solved as given", *variants], rows),
        "findings": "\n".join(findings),
    }


def span(values: Iterable[float], decimals: int = 0) -> str:
    ordered = [f"{value:.{decimals}f}" for value in sorted(values)]
    return ordered[0] if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=PAGE, help="where the page goes")
    output = parser.parse_args().output
    names = harness.names_in("thesis")
    settings = {
        "machine": harness.machine(),
        "small_seconds": SMALL_SECONDS,
        "large_seconds": LARGE_SECONDS,
        "row_range": 10**ROW_DECADES,
        "variable_range": 10**VARIABLE_DECADES,
        "path_length": PATH_LENGTH,
        "path_tolerance": f"{PATH_TOLERANCE:g}",
    }
    figures = choices_section(names) | structure_section() | published_section() | invariance_section(names)
    page = Template(TEMPLATE.read_text(encoding="utf-8")).substitute(settings | figures)
    output.write_text(page, encoding="utf-8")
    print(f"Wrote {output}")


if __name__ == "__main__":
    main()
