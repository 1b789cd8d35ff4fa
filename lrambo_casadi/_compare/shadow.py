"""Give each solve of a running script to the real Ipopt too, and tabulate both endings."""

from __future__ import annotations

import inspect
import signal
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from types import FrameType
from typing import Any

import casadi as ca

from .._nlpsol.solver import casadis_nlpsol
from .._options.ipopt_file import FILE_OPTION
from .._options.ipopt_table import IGNORED_PREFIXES
from .._options.names import IPOPT
from .._stand_in.onlookers import EndedSolve
from .._status import Status
from . import tables
from .attempt import ERROR, Attempt, call, summary
from .comparison import OBJECTIVE_FORMAT
from .tables import Column

COLUMNS = (
    Column("solve", "solve", "d"),
    Column("variables", "variables", "d"),
    Column("constraints", "constraints", "d"),
    Column("solver", "solver"),
    Column("status", "status"),
    Column("objective", "objective", OBJECTIVE_FORMAT),
    Column("iterations", "iterations", "d"),
    Column("seconds", "seconds", ".3f"),
)
SOLVERS = ("lrambo", IPOPT)
SUCCESSES = {status.value for status in Status if status.success} | {"Feasible_Point_Found"}
QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False, "calc_lam_p": False}
# The options of a file are among the stated ones already.
QUIET_IPOPT = {"print_level": 0, "sb": "yes", "output_file": "", FILE_OPTION: ""}
# Only the executable knows these.
NOT_IN_CASADI = ("halt_on_ampl_error", "wantsol", *IGNORED_PREFIXES)
# What Ipopt ends with if it cannot load the library of a linear solver.
INVALID_OPTION = "Invalid_Option"


class Shadow:
    """An onlooker. Ipopt runs in this process, with the script's options, and prints nothing."""

    def __init__(self) -> None:
        self._rows: list[dict[str, Any]] = []
        self._remarks: dict[str, None] = {}
        self._solvers: weakref.WeakKeyDictionary[Any, ca.Function] = weakref.WeakKeyDictionary()
        self._missing_linear_solvers: set[str] = set()
        self._lock = threading.RLock()

    def __call__(self, solve: EndedSolve) -> None:
        result = solve.result
        ours = Attempt(result.status.value, solve_time=solve.seconds, point=result.point, stats=result.stats)
        theirs = Attempt("Not run")
        with self._lock:
            try:
                if result.interruption is None:
                    with _passing_on_ctrl_c():
                        ended = self._run(solve)
                    theirs = ended
            finally:
                number = len(self._rows) // len(SOLVERS) + 1
                for solver, attempt in zip(SOLVERS, (ours, theirs), strict=True):
                    self._rows.append(_row(number, solver, attempt, solve))
                if theirs.message:
                    self._remarks[f"Solve {number}, ipopt: {theirs.message}"] = None

    def __str__(self) -> str:
        totals = []
        for solver in SOLVERS:
            rows = [row for row in self._rows if row["solver"] == solver]
            solved = sum(row["status"] in SUCCESSES for row in rows)
            seconds = sum(row["seconds"] or 0.0 for row in rows)
            totals.append(f"{solver} solved {solved} of {len(rows)} in {seconds:.3f} s")
        table = tables.as_text(COLUMNS, self._rows)
        return "\n".join([table, "", f"{'; '.join(totals)}. Times include the builds.", *self._remarks])

    def _run(self, solve: EndedSolve) -> Attempt:
        options = _ipopt_options(solve)
        linear_solver = options.get("linear_solver")
        if linear_solver not in self._missing_linear_solvers:
            attempt = self._attempt(solve, options)
            if linear_solver is None or attempt.status not in (INVALID_OPTION, ERROR):
                return attempt
            if solve.owner is not None:
                self._solvers.pop(solve.owner, None)
        del options["linear_solver"]
        attempt = self._attempt(solve, options)
        if attempt.status not in (INVALID_OPTION, ERROR):
            self._missing_linear_solvers.add(str(linear_solver))
            self._remarks[f"CasADi's Ipopt cannot load {linear_solver}, and used its default instead."] = None
        return attempt

    def _attempt(self, solve: EndedSolve, options: dict[str, Any]) -> Attempt:
        solver = None if solve.owner is None else self._solvers.get(solve.owner)
        inspect.unwrap(ca.has_nlpsol)(IPOPT)  # Loads it, which is no part of a build.
        started = time.perf_counter()
        if solver is None:
            try:
                solver = casadis_nlpsol(
                    "ipopt", IPOPT, solve.nlp, solve.nlpsol_options | QUIET | {IPOPT: options}
                )
            except Exception as error:
                return Attempt(ERROR, message=summary(error))
            if solve.owner is not None:
                self._solvers[solve.owner] = solver
        build_time = time.perf_counter() - started
        return replace(call(solver, solve.request), build_time=build_time)


@contextmanager
def _passing_on_ctrl_c() -> Iterator[None]:
    """CasADi turns it into a status or an error of Ipopt's, and the script would run on."""
    usual = signal.default_int_handler
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not usual
    ):
        yield
        return
    pressed = threading.Event()

    def handler(number: int, frame: FrameType | None) -> None:
        pressed.set()
        usual(number, frame)

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed.is_set():
        raise KeyboardInterrupt


def _ipopt_options(solve: EndedSolve) -> dict[str, Any]:
    options = {
        name: ("yes" if value else "no") if isinstance(value, bool) else value
        for name, value in solve.ipopt_options.items()
        if not name.startswith(NOT_IN_CASADI)
    }
    return options | QUIET_IPOPT


def _row(number: int, solver: str, attempt: Attempt, solve: EndedSolve) -> dict[str, Any]:
    point, seconds = attempt.point, attempt.solve_time
    return {
        "solve": number,
        "variables": solve.request.x0.size,
        "constraints": solve.request.lbg.size,
        "solver": solver,
        "status": attempt.status,
        # Adding zero turns -0.0 into 0.0.
        "objective": None if point is None else solve.objective_unit * point.f + 0.0,
        "iterations": attempt.stats.get("iter_count"),
        "seconds": None if seconds is None else seconds + (attempt.build_time or 0.0),
    }
