"""`compare`, and the run of one solver after another that both hosts use."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import casadi as ca

from .._engine.messages import well_posed
from .._nlpsol.errors import InputError
from .._options.names import NAME
from .._stand_in.arrivals import announce_solve
from .attempt import Job
from .comparison import Comparison
from .contenders import Solvers, read_contenders
from .isolation import Isolation, attempt_here
from .problem import Problem, read_nlp, read_opti
from .runs import Run, assess

DEFAULT_TIME_LIMIT = 20.0


def compare(
    nlp: Any,
    *,
    solvers: Solvers | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    progress: bool = True,
    **inputs: Any,
) -> Comparison:
    """Solve a model from the same start with lrambo, Ipopt, and Ipopt with L-BFGS. The model is only read.

    Args:
        nlp: an Opti, or anything that `nlpsol` takes.
        solvers: a list of "lrambo", "ipopt", "ipopt-lbfgs" or names of other nlpsol plugins; or a dict
            from such a name to its options, or from a label to a pair (name, options).
        options: options for all solvers, such as {"tol": 1e-8, "expand": True}.
        time_limit: the seconds that each build may take, and each solve; 20 if not set.
        progress: whether to print which solver is running.
        inputs: x0, p, lbx, ubx, lbg, ubg, lam_x0 and lam_g0, as for a solver. An Opti has its own.

    Returns:
        A result that prints as a table, with `rows`, `differences`, `remarks` and `plot()`.
    """
    for name in inputs:
        if name not in ca.nlpsol_in():
            known = ", ".join(["solvers", "options", "time_limit", "progress", *ca.nlpsol_in()])
            raise InputError(f"lrambo: compare has no argument '{name}'. The arguments are {known}.")
    inputs = {name: value for name, value in inputs.items() if value is not None}
    opti = isinstance(nlp, ca.Opti)
    if opti and inputs:
        raise InputError(
            f"lrambo: an Opti holds its own start, parameters and bounds, so leave out {', '.join(inputs)}."
        )
    problem = read_opti(nlp) if opti else read_nlp(nlp, inputs)
    return run_contest(problem, solvers, options, time_limit, progress, opti=opti)


def run_contest(
    problem: Problem,
    solvers: Solvers | None,
    options: Mapping[str, Any] | None,
    time_limit: float | None,
    progress: bool,
    *,
    opti: bool = False,
) -> Comparison:
    """After Ctrl-C, the exception's attribute `results` is the comparison of the solvers that had ended."""
    request, seconds = problem.request, _read_time_limit(time_limit)
    try:
        well_posed(request, problem.labels)
    except ValueError as error:
        raise InputError(str(error)) from None
    warm = bool(request.lam_x0.any() or request.lam_g0.any())
    contenders = read_contenders(solvers, options, seconds, opti=opti, warm=warm)
    if any(contender.plugin == NAME for contender in contenders):
        announce_solve()
    show = _show if progress else lambda text: None
    runs: list[Run] = []
    unguarded: list[str] = []
    try:
        with closing(Isolation(seconds)) as isolation:
            for number, contender in enumerate(contenders, 1):
                show(f"[{number}/{len(contenders)}] Running {contender.label} ... ")
                scaled = problem.scaled if contender.scaled else None
                form = scaled or problem
                job = Job(contender.plugin, contender.options, form.nlp, form.request)
                attempt = isolation.run(job)
                if attempt is None:
                    unguarded.append(contender.label)
                    attempt = attempt_here(job)
                runs.append(assess(contender.label, attempt, problem, scaled, contender.sense))
                show(f"{attempt.status}\n")
    except KeyboardInterrupt as interruption:
        show("interrupted\n")
        vars(interruption)["results"] = Comparison(problem, runs, _notes(unguarded))
        raise
    return Comparison(problem, runs, _notes(unguarded))


def _read_time_limit(time_limit: object) -> float:
    if time_limit is None:
        return DEFAULT_TIME_LIMIT
    if isinstance(time_limit, bool) or not (isinstance(time_limit, numbers.Real) and float(time_limit) > 0):
        raise InputError(f"lrambo: 'time_limit' must be a number of seconds above 0, not {time_limit!r}.")
    return float(time_limit)


def _show(text: str) -> None:
    print(text, end="", flush=True)


def _notes(unguarded: list[str]) -> list[str]:
    if not unguarded:
        return []
    return [
        f"{', '.join(unguarded)} ran in this process, where the time limit cannot stop a build: the model "
        "or an option could not be moved to another one, as happens with a Python Callback."
    ]
