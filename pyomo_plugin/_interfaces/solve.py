"""One solve of a Pyomo model: the core beneath both interfaces. It never writes to the model."""

from __future__ import annotations

import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, TextIO

import numpy as np

from lrambo_casadi._engine.messages import NAMED
from lrambo_casadi._engine.records import Point, Result
from lrambo_casadi._engine.statement import USER_SCALED_VIOLATION_TOL
from lrambo_casadi._model import Scales
from lrambo_casadi._stand_in.arrivals import announce_solve
from lrambo_casadi._stand_in.onlookers import ONLOOKERS, EndedSolve
from lrambo_casadi._stand_in.output_file import OutputFile, requested_output_file
from lrambo_casadi._status import Status

from .._translate import cache
from .._translate.contradictions import check_constants
from .._translate.grey_boxes.assembly import move_boxes
from .._translate.scaling import Scaling, read_scaling
from .._translate.translation import Translation, translate
from .engines import Watcher, run_engine
from .outcome import Outcome, solution_at
from .settings import Settings

Writer = Callable[[str], object]

logger = logging.getLogger("pyomo.solvers.lrambo")


def solve(
    model: Any,
    settings: Settings,
    streams: Sequence[TextIO],
    logfile: str | None = None,
    watcher: Watcher | None = None,
) -> Outcome:
    """The log goes to all the streams and to the file."""
    announce_solve()
    started, cpu_started = time.perf_counter(), time.process_time()
    translation = translate(
        model,
        warm_start=settings.ipopt.warm_start,
        relax_integers=settings.as_ipopt,
        templates=settings.options.own_differentiation,
    )
    _warn_of_relaxation(translation.relaxed)
    scaling = read_scaling(model, translation) if settings.user_scaling else None
    translated = time.perf_counter()
    paths, report = _files(settings, logfile)
    options = settings.options if streams or paths else replace(settings.options, print_level=0)
    with _log(streams, paths) as write:
        status, message = check_constants(translation, options, model if settings.user_scaling else None)
        outcome = (
            _settle_without_iterating(translation)
            if status.success
            else Outcome(translation, status, message)
        )
        if outcome is None:
            outcome = _iterate(translation, scaling, replace(settings, options=options), write, watcher)
        elif options.print_level:
            write(f"lrambo: {outcome.message}\n")
        if translation.externals.failure and not outcome.status.success:
            outcome = replace(outcome, message=f"{outcome.message} {translation.externals.failure}")
            if options.print_level:
                write(f"{translation.externals.failure}\n")
    cache.keep(translation.key, translation.program, model)
    if status is Status.ACCEPTABLE and outcome.status is Status.SOLVED:
        outcome = replace(outcome, status=status, message=message)
    if report is not None:
        report.record(outcome.status, outcome.message, outcome.stats)
    return replace(
        outcome,
        translation_time=translated - started,
        solve_time=time.perf_counter() - translated,
        cpu_time=time.process_time() - cpu_started,
    )


def _warn_of_relaxation(variables: list[Any]) -> None:
    if not variables:
        return
    names = ", ".join(variable.name for variable in variables[:NAMED])
    rest = f" and {len(variables) - NAMED} more" if len(variables) > NAMED else ""
    logger.warning(
        "lrambo relaxes the integer variables to continuous ones, as Ipopt does: %s%s.", names, rest
    )


def _files(settings: Settings, logfile: str | None) -> tuple[dict[str, str], OutputFile | None]:
    """The files for the log, with the modes to open them in, and the file for a report in Ipopt's layout."""
    paths = {} if logfile is None else {os.path.abspath(logfile): "w"}
    output = requested_output_file(settings.ipopt.stated)
    if output is None:
        return paths, None
    output.prepare()
    if settings.as_ipopt or "file_print_level" in settings.ipopt.stated:
        return paths, output
    return {output.path: "a"} | paths, None


@contextmanager
def _log(streams: Sequence[TextIO], paths: dict[str, str]) -> Iterator[Writer]:
    with ExitStack() as files:
        opened = [files.enter_context(open(path, mode, encoding="utf-8")) for path, mode in paths.items()]
        targets = [*streams, *opened]

        def write(text: str) -> None:
            for target in targets:
                target.write(text)
                target.flush()

        yield write


def _settle_without_iterating(translation: Translation) -> Outcome | None:
    if translation.variables:
        return None
    empty = np.zeros(0)
    objective = float(translation.program.nlp(empty, translation.parameters)[0])
    if not math.isfinite(objective):
        return Outcome(translation, Status.INVALID_NUMBER, f"The objective is the constant {objective}.")
    return Outcome(
        translation,
        Status.SOLVED,
        "No variable is free, and every constraint holds.",
        solution_at(Point(empty, objective, empty, empty, empty), translation),
        feasible=True,
        constraint_violation=0.0,
        optimality_error=0.0,
    )


def _iterate(
    translation: Translation,
    scaling: Scaling | None,
    settings: Settings,
    write: Writer,
    watcher: Watcher | None,
) -> Outcome:
    options, started = settings.options, time.perf_counter()
    allowed_violation, units = options.violation_tol, None
    if scaling is not None:
        units = Scales(scaling.objective, scaling.variables, scaling.rows)
        allowed_violation = options.constr_viol_tol or USER_SCALED_VIOLATION_TOL
    result = run_engine(translation, options, units, write, watcher)
    seconds = time.perf_counter() - started
    for onlooker in ONLOOKERS:
        onlooker(_ended(translation, scaling, settings, result, seconds))
    point, violation = result.point, result.violation
    if result.status.success:
        move_boxes(translation.boxes, translation.variables, point.x)
    return Outcome(
        translation,
        result.status,
        result.message,
        solution_at(point, translation, options.obj_scaling_factor),
        feasible=result.status.success or (violation <= allowed_violation and math.isfinite(point.f)),
        iterations=result.stats["iter_count"],
        constraint_violation=float(violation),
        optimality_error=float(result.optimality_error),
        interruption=result.interruption,
        point=point,
        stats=result.stats,
    )


def _ended(
    translation: Translation, scaling: Scaling | None, settings: Settings, result: Result, seconds: float
) -> EndedSolve:
    """Ipopt gets the model with the user's factors applied."""
    nlp, request, unit = translation.nlp, translation.request, translation.sign
    if scaling is not None:
        nlp, request, unit = (
            scaling.scale_function(nlp),
            scaling.scale_request(request),
            unit / scaling.objective,
        )
        result = replace(result, point=replace(result.point, f=result.point.f * scaling.objective))
    return EndedSolve(nlp, request, result, seconds, _for_ipopt(settings), objective_unit=unit)


def _for_ipopt(settings: Settings) -> dict[str, Any]:
    """The script's options for the model as Ipopt gets it, in which the user's factors are applied."""
    stated = dict(settings.ipopt.stated)
    if settings.ipopt.user_scaling:
        stated["nlp_scaling_method"] = "none"
    if math.isfinite(settings.options.max_wall_time):
        stated["max_wall_time"] = settings.options.max_wall_time
    return stated
