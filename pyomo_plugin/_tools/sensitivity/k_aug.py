"""`k_aug` and `dot_sens` as solvers. Neither solves: they work at the model's present values."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any, ClassVar

from pyomo.opt import OptSolver, SolverResults, SolverStatus, TerminationCondition

from ..._interfaces.executable import WithoutExecutable
from ..._interfaces.identity import NAME, version
from ..._interfaces.legacy_solver import IDLE_KEYWORDS
from ..._private_names import parse_options

# They tune k_aug's linear algebra and its output, or are Pyomo's name for the executable.
IDLE_OPTIONS = {"deb_kkt", "no_barrier", "no_inertia", "no_lambda", "no_scale", "target_log10mu", "solver"}
IDLE_SOLVE_KEYWORDS = IDLE_KEYWORDS | {"logfile", "suffixes", "symbolic_solver_labels", "timelimit"}


class _Program(WithoutExecutable, OptSolver):
    """`modes` maps the options that ask for something to the functions of `files` that do it."""

    program: ClassVar[str]
    modes: ClassVar[dict[str, str]]

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{**keywords, "type": self.program})

    def version(self) -> tuple[int, ...]:
        return (*version(), 0)

    def solve(
        self, model: Any, *, options: Mapping[str, Any] | str | None = None, tee: Any = False, **idle: Any
    ) -> SolverResults:
        # Imported here so that a registration does not pay for CasADi.
        from . import files

        if unknown := sorted(set(idle) - IDLE_SOLVE_KEYWORDS):
            raise ValueError(f"lrambo: solve() of {self.program} has no keyword '{unknown[0]}'.")
        given = {
            *self.options,
            *(parse_options(self, options) if isinstance(options, str) else options or ()),
        }
        asked, offered = [mode for mode in self.modes if mode in given], " or ".join(self.modes)
        if unknown := sorted(given - IDLE_OPTIONS - set(asked)):
            raise ValueError(f"lrambo: {self.program} does not offer '{unknown[0]}', but only {offered}.")
        if not asked:
            raise ValueError(f"lrambo: {self.program} needs the option {offered}.")
        message = " ".join(getattr(files, self.modes[mode])(model) for mode in asked)
        if tee:
            sys.stdout.write(f"lrambo as {self.program}: {message}\n")
        results = SolverResults()
        results.solver.name, results.solver.message = NAME, message
        results.solver.status = SolverStatus.ok
        results.solver.termination_condition = TerminationCondition.optimal
        return results


class KAug(_Program):
    """The legacy factory's `k_aug`."""

    program = "k_aug"
    modes: ClassVar = {"dsdp_mode": "write_derivatives", "print_kkt": "write_gradients"}


class DotSens(_Program):
    """The legacy factory's `dot_sens`."""

    program = "dot_sens"
    modes: ClassVar = {"dsdp_mode": "move_variables"}
