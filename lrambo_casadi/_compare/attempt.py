"""Build one solver and call it once."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca

from .._engine.records import Point, Request
from .._nlpsol.settings import NAME
from .._nlpsol.solver import casadis_nlpsol, nlpsol
from .problem import flat

ERROR = "Error"
# CasADi puts the place in its own source before each message.
SOURCE_PLACE = re.compile(r"^\S+\.[ch]pp:\d+: ?|^Error in .* at \S+\.[ch]pp:\d+:$", re.MULTILINE)
MAX_MESSAGE_LENGTH = 400


@dataclass(frozen=True)
class Job:
    plugin: str
    options: dict[str, Any]
    nlp: ca.Function
    request: Request


@dataclass(frozen=True)
class Attempt:
    """`point` is None if the solver returned none, and a time is None if its phase never began."""

    status: str
    build_time: float | None = None
    solve_time: float | None = None
    point: Point | None = None
    stats: dict[str, Any] = field(default_factory=dict)
    message: str = ""
    log: str = ""


def attempt(job: Job, on_built: Callable[[float], None] = lambda seconds: None) -> Attempt:
    """An exception ends the attempt, and becomes its message."""
    if job.plugin != NAME and not ca.has_nlpsol(job.plugin):  # Also loads it, which is no part of a build.
        return Attempt(ERROR, message=f"CasADi has no solver called '{job.plugin}'.")
    started = time.perf_counter()
    try:
        solver = (nlpsol if job.plugin == NAME else casadis_nlpsol)(
            "solver", job.plugin, job.nlp, job.options
        )
    except Exception as error:
        return Attempt(ERROR, time.perf_counter() - started, message=summary(error))
    build_time = time.perf_counter() - started
    on_built(build_time)
    return replace(call(solver, job.request), build_time=build_time)


def call(solver: ca.Function, request: Request) -> Attempt:
    inputs = {name: ca.DM(values) for name, values in vars(request).items()}
    started = time.perf_counter()
    try:
        outputs = solver(**inputs)
        solve_time = time.perf_counter() - started
        stats = solver.stats()
    except Exception as error:
        return Attempt(ERROR, solve_time=time.perf_counter() - started, message=summary(error))
    arrays = {name: flat(outputs[name]) for name in ("x", "g", "lam_x", "lam_g")}
    status = stats.get("return_status")
    if not (isinstance(status, str) and status):  # Some plugins give a number, or nothing.
        status = "Solve_Succeeded" if stats["success"] else f"Failed ({status})"
    return Attempt(status, solve_time=solve_time, point=Point(f=float(outputs["f"]), **arrays), stats=stats)


def summary(error: Exception) -> str:
    text = " ".join(SOURCE_PLACE.sub("", str(error)).split()) or type(error).__name__
    return text if len(text) <= MAX_MESSAGE_LENGTH else f"{text[:MAX_MESSAGE_LENGTH]} ..."
