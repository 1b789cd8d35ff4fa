"""The solver of `pyomo.environ.SolverFactory`."""

from __future__ import annotations

import logging
import numbers
import sys
from collections.abc import Mapping
from typing import Any

from pyomo.contrib.solver.common.config import TextIO_or_Logger
from pyomo.opt import OptSolver, SolverResults

from lrambo_casadi._options.ipopt_table import IPOPT_VERSION

from .._private_names import declare_capabilities, parse_options
from .config import Config, stored_values
from .executable import WithoutExecutable
from .identity import NAME, StandInName, check_state, stamp_state, version

# They steer the files and the process of an external solver, and cannot change a result.
IDLE_KEYWORDS = {
    "available",
    "column_order",
    "export_defined_variables",
    "export_nonlinear_variables",
    "file_determinism",
    "include_all_variable_bounds",
    "io_options",
    "keepfiles",
    "linear_presolve",
    "output_fixed_variable_bounds",
    "row_order",
    "scale_model",
    "select",
    "show_section_timing",
    "skip_trivial_constraints",
    "use_signal_handling",
    "warmstart",
}

logger = logging.getLogger("pyomo.solvers.lrambo")


class LegacySolver(WithoutExecutable, OptSolver):
    """Takes the calls that a script makes to `SolverFactory("ipopt")`."""

    # Options that a subclass acts on itself.
    host_options: tuple[str, ...] = ()

    def __init__(self, *, options: Any = None, solver_options: Any = None, **keywords: Any) -> None:
        super().__init__(**{**keywords, "type": NAME})
        self.name: str
        if self.as_ipopt and self.name == NAME:
            self.name = StandInName(NAME)
        declare_capabilities(self, "linear", "quadratic_objective", "quadratic_constraint")
        # Initialisation routines written for Ipopt set `config.writer_config` on whichever solver they get.
        self.config = Config()
        self.config.writer_config.scale_model = False
        self.options.update(dict(self._pairs(options) + self._pairs(solver_options)))

    def __getstate__(self) -> dict[str, Any]:
        return stamp_state(name=str(self.name), options=dict(self.options), config=stored_values(self.config))

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_state(state)
        LegacySolver.__init__(self, name=state["name"], options=state["options"])
        self.config.set_value(state["config"])

    def version(self) -> tuple[int, ...]:
        return (*(IPOPT_VERSION if self.as_ipopt else version()), 0)

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        options_string: str | None = None,
        tee: Any = False,
        logfile: str | None = None,
        solnfile: str | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        suffixes: list[str] | None = None,
        symbolic_solver_labels: bool = False,
        report_timing: bool = False,
        **idle: Any,
    ) -> SolverResults:
        """Solve a model or a block. Options given here hold for this call only."""
        # Imported here so that `import pyomo.environ` does not pay for CasADi.
        from . import legacy_results
        from .barrier_multipliers import with_idle_multipliers
        from .outcome import raise_interruption
        from .settings import FILE_PREFIX, read_settings
        from .solve import solve

        if unknown := sorted(set(idle) - IDLE_KEYWORDS):
            raise ValueError(
                f"lrambo: solve() has no keyword '{unknown[0]}'. Solver options go in options={{...}}."
            )
        if timelimit is not None and not (isinstance(timelimit, numbers.Real) and timelimit >= 0):
            raise ValueError(f"lrambo: timelimit must be a number of seconds, not {timelimit!r}.")
        if solnfile is not None:
            logger.warning("lrambo writes no solution file and ignores solnfile. Use results.write().")
        sources = (self.config.solver_options, self.options, options, solver_options, options_string)
        pairs = [pair for source in sources for pair in self._pairs(source)]
        for_host = {name: value for name, value in pairs if name in self.host_options}
        pairs = [pair for pair in pairs if pair[0] not in for_host]
        self.check_host_options(model, for_host)
        # For Ipopt, Pyomo writes these to a file, which wins over the others and replaces ipopt.opt.
        in_file = [pair for pair in pairs if str(pair[0]).startswith(FILE_PREFIX)] if self.as_ipopt else []
        settings = read_settings(
            pairs + in_file,
            # The `pyomo` command passes 0 for no limit.
            time_limit=timelimit or self.config.time_limit,
            scale_model=self.config.writer_config.scale_model,
            as_ipopt=self.as_ipopt,
            read_default_file=self.as_ipopt and not in_file,
        )
        outcome = solve(model, settings, self._streams(tee), logfile)
        if self.as_ipopt:
            outcome = with_idle_multipliers(outcome, settings.options.tol)
        if report_timing:
            print(f"{outcome.translation_time:12.2f} seconds to translate the model")
            print(f"{outcome.solve_time:12.2f} seconds to solve it")
        results = legacy_results.build(model, outcome, suffixes or [], symbolic_solver_labels)
        if self.as_ipopt:
            legacy_results.add_ipopts_ending(results, outcome)
        if load_solutions:
            legacy_results.load(model, outcome, results)
        raise_interruption(outcome, results)
        self.after_solve(model, outcome, for_host)
        return results

    def check_host_options(self, model: Any, options: dict[str, Any]) -> None:
        """For a subclass: raises before the solve."""

    def after_solve(self, model: Any, outcome: Any, options: dict[str, Any]) -> None:
        """For a subclass: runs once the point is loaded."""

    def _streams(self, tee: Any) -> list[Any]:
        if isinstance(tee, int) or tee is None:
            return [sys.stdout] if tee else self.config.tee
        return TextIO_or_Logger(tee)

    def _pairs(self, options: Any) -> list[tuple[str, Any]]:
        if isinstance(options, str):
            options = parse_options(self, options)
        if options is None:
            return []
        if not hasattr(options, "items"):
            raise TypeError(f"lrambo: options must be a mapping or a string, not {type(options).__name__}.")
        return list(options.items())


class LegacyAsIpopt(LegacySolver):
    """The legacy factory's `ipopt`."""

    as_ipopt = True
