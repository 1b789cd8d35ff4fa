"""The solver of the factory in `pyomo.contrib.solver`."""

from __future__ import annotations

import io
from datetime import datetime, timezone
from typing import Any

from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import Results
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.contrib.solver.solvers.ipopt import ipopt_command_line_options
from pyomo.core.staleflag import StaleFlagManager

from lrambo_casadi._options.ipopt_table import IPOPT_VERSION, is_ipopt_option

from .config import Config, stored_values
from .executable import WithoutExecutable
from .identity import NAME, check_state, stamp_state, version


class ContribSolver(WithoutExecutable, SolverBase):
    """Takes the calls that a script makes to the contrib interface of Ipopt."""

    CONFIG = Config()

    def __getstate__(self) -> dict[str, Any]:
        return stamp_state(name=self.name, config=stored_values(self.config))

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_state(state)
        SolverBase.__init__(self, name=state["name"], **state["config"])

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return IPOPT_VERSION if self.as_ipopt else version()

    def solve(self, model: Any, **keywords: Any) -> Results:
        """Solve a model or a block. The keywords override `config` for this call only."""
        # Imported here so that `import pyomo.environ` does not pay for CasADi.
        from . import contrib_results
        from .outcome import raise_interruption
        from .settings import read_settings
        from .solve import solve

        started = datetime.now(timezone.utc)
        config = self.config(value=keywords, preserve_implicit=True)
        # The merged options alone would not tell which of two names for one option came last.
        pairs = [*config.solver_options.items(), *(keywords.get("solver_options") or {}).items()]
        # For any other option of Ipopt, Pyomo writes a file that replaces ipopt.opt.
        no_file = all(name in ipopt_command_line_options for name, _ in pairs if is_ipopt_option(str(name)))
        settings = read_settings(
            pairs,
            config.time_limit,
            config.writer_config.scale_model,
            as_ipopt=self.as_ipopt,
            read_default_file=self.as_ipopt and no_file,
        )
        log, timer = io.StringIO(), config.timer or HierarchicalTimer()
        timer.start(NAME)
        try:
            outcome = solve(model, settings, [log, *config.tee])
        finally:
            timer.stop(NAME)
        StaleFlagManager.mark_all_as_stale()

        results = contrib_results.build(model, outcome)
        if self.as_ipopt:
            contrib_results.add_ipopts_entries(results, outcome)
        results.solver_name = self.name
        results.solver_version = self.version()
        results.solver_config = config
        results.solver_log = log.getvalue()
        results.timing_info.start_timestamp = started
        results.timing_info.timer = timer
        failed = not outcome.status.success and outcome.interruption is None
        if failed and config.raise_exception_on_nonoptimal_result:
            error = NoOptimalSolutionError(
                f"{outcome.message} The results are this error's attribute `results`; with "
                "raise_exception_on_nonoptimal_result=False they are returned."
            )
            error.results = results
            raise error
        if config.load_solutions:
            results.solution_loader.load_solution()
        raise_interruption(outcome, results)
        return results


class WrappedSolver(LegacySolverWrapper, ContribSolver):
    """The legacy factory's `lrambo_v2`. The class that Pyomo would make for it cannot be pickled."""

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["config"].pop("report_timing", None)  # The wrapper declares it in each solve.
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_state(state)
        LegacySolverWrapper.__init__(self, name=state["name"], **state["config"])


class ContribAsIpopt(ContribSolver):
    """The contrib factory's `ipopt`."""

    as_ipopt = True


class WrappedAsIpopt(WrappedSolver, ContribAsIpopt):
    """The legacy factory's `ipopt_v2`."""
