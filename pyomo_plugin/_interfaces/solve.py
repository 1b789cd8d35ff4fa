"""One solve of a Pyomo model: the core beneath both interfaces. It never writes to the model."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, TextIO

import numpy as np

from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._engine.records import Point
from lrambo_casadi._options.declaration import Options
from lrambo_casadi._status import Status

from .._translate.contradictions import find_contradiction
from .._translate.scaling import Scaling, read_scaling
from .._translate.translation import Translation, translate
from .outcome import Outcome, solution_at
from .settings import Settings

# Ipopt's default for `constr_viol_tol`: the unscaled violation allowed under the user's scaling.
USER_SCALED_VIOLATION_TOL = 1e-4

Writer = Callable[[str], object]


def solve(model: Any, settings: Settings, streams: Sequence[TextIO], logfile: str | None = None) -> Outcome:
    """The log goes to all the streams and to the file."""
    started, cpu_started = time.perf_counter(), time.process_time()
    translation = translate(model, warm_start=settings.warm_start)
    scaling = read_scaling(model, translation) if settings.user_scaling else None
    translated = time.perf_counter()
    paths = {str(path) for path in (logfile, settings.output_file) if path is not None}
    options = settings.options if streams or paths else replace(settings.options, print_level=0)
    with _log(streams, paths) as write:
        outcome = _settle_without_iterating(translation, options)
        if outcome is None:
            outcome = _iterate(translation, scaling, options, write)
        elif options.print_level:
            write(f"lrambo: {outcome.message}\n")
    return replace(
        outcome,
        translation_time=translated - started,
        solve_time=time.perf_counter() - translated,
        cpu_time=time.process_time() - cpu_started,
    )


@contextmanager
def _log(streams: Sequence[TextIO], paths: set[str]) -> Iterator[Writer]:
    with ExitStack() as files:
        targets = [*streams, *(files.enter_context(open(path, "w", encoding="utf-8")) for path in paths)]

        def write(text: str) -> None:
            for target in targets:
                target.write(text)
                target.flush()

        yield write


def _settle_without_iterating(translation: Translation, options: Options) -> Outcome | None:
    contradiction = find_contradiction(translation, options.violation_tol)
    if contradiction is not None:
        return Outcome(translation, *contradiction)
    if translation.variables:
        return None
    empty = np.zeros(0)
    objective = float(translation.nlp(empty, empty)[0])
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


def _iterate(translation: Translation, scaling: Scaling | None, options: Options, write: Writer) -> Outcome:
    nlp, request, allowed_violation = translation.nlp, translation.request, options.violation_tol
    if scaling is not None:
        nlp, request = scaling.scale_function(nlp), scaling.scale_request(request)
        # The engine judges the scaled rows, where a small factor would hide a large violation.
        allowed_violation = options.constr_viol_tol or USER_SCALED_VIOLATION_TOL
        tolerance = min(options.violation_tol, allowed_violation * float(scaling.rows.min(initial=1.0)))
        options = replace(options, constr_viol_tol=tolerance)
    result = Engine(nlp, options, labels=translation.labels, calc_lam_p=False).solve(request, write=write)
    point, violation = result.point, result.violation
    if scaling is not None:
        unscaled = translation.request
        point = scaling.unscale_point(point, unscaled)
        violation = float(np.maximum(unscaled.lbg - point.g, point.g - unscaled.ubg).max(initial=0.0))
    return Outcome(
        translation,
        result.status,
        result.message,
        solution_at(point, translation),
        feasible=result.status.success or (violation <= allowed_violation and math.isfinite(point.f)),
        iterations=result.stats["iter_count"],
        constraint_violation=float(violation),
        optimality_error=float(result.optimality_error),
        interruption=result.interruption,
    )
