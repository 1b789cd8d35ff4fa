"""The iteration log and the closing summary."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._options.declaration import Options
from .._phases.base import Step
from .records import Request, Result

ITERATION_LEVEL = 5
LINES_PER_HEADING = 20
HEADING = "iter       objective  violation   dual inf       |d|     alpha  passes  trials\n"


class Log:
    def __init__(self, write: Callable[[str], object], options: Options) -> None:
        self._write, self._options = write, options

    def opening(self, request: Request, method: str) -> None:
        if self._options.print_level >= ITERATION_LEVEL:
            equalities = np.count_nonzero(request.lbg == request.ubg)
            self._write(
                f"lrambo: {len(request.x0)} variables, {equalities} equalities, "
                f"{len(request.lbg) - equalities} inequalities; "
                f"kkt={method}, hessian={self._options.hessian}\n"
            )

    def note(self, line: str) -> None:
        """A change of method."""
        if self._options.print_level >= ITERATION_LEVEL:
            self._write(line + "\n")

    def iteration(self, number: int, step: Step, objective: float, dual: float) -> None:
        if self._options.print_level < ITERATION_LEVEL:
            return
        line = f"{number:4d} {objective:15.8e} {step.state.iterate.violation:10.2e} {dual:10.2e}"
        if step.alpha:
            line += f" {step.step_size:9.2e} {step.alpha:9.2e} {step.passes:7d} {step.trials:7d}"
        heading = "" if number % LINES_PER_HEADING else HEADING
        self._write(f"{heading}{line}  {step.label}".rstrip() + "\n")

    def summary(self, result: Result) -> None:
        if not self._options.print_level:
            return
        stats = result.stats
        lines = {
            "objective": f"{result.point.f:.10g}",
            "violation": f"{result.violation:.2e}",
            "optimality error": f"{result.optimality_error:.2e}",
            "iterations": stats["iter_count"],
            "Jacobians": stats["n_call_nlp_jac_g"],
            "Hessians": stats["n_call_nlp_hess_l"],
            "sweeps": f"{stats['n_forward_sweeps']} forward, {stats['n_reverse_sweeps']} reverse",
            "seconds": f"{stats['t_wall_total']:.3g}",
        }
        table = "".join(f"  {name:17}{value}\n" for name, value in lines.items())
        self._write(f"\nlrambo: {result.status.value}. {result.message}\n{table}")
