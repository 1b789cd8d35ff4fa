"""The solver that stands in for Ipopt in `pyomo.contrib.appsi`."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.log import LogStream
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.appsi import base
from pyomo.contrib.appsi.solvers.ipopt import IpoptConfig
from pyomo.core import NumericLabeler, SymbolMap
from pyomo.core.staleflag import StaleFlagManager

from lrambo_casadi._options.ipopt_table import IPOPT_VERSION
from lrambo_casadi._status import Status

from .executable import WithoutExecutable
from .identity import NAME

CONDITIONS = {
    Status.SOLVED: base.TerminationCondition.optimal,
    Status.ACCEPTABLE: base.TerminationCondition.optimal,
    Status.INFEASIBLE: base.TerminationCondition.infeasible,
    Status.DIVERGING: base.TerminationCondition.unbounded,
    Status.STALLED: base.TerminationCondition.minStepLength,
    Status.INVALID_NUMBER: base.TerminationCondition.error,
    Status.ITERATION_LIMIT: base.TerminationCondition.maxIterations,
    Status.WALL_TIME_LIMIT: base.TerminationCondition.maxTimeLimit,
    Status.CPU_TIME_LIMIT: base.TerminationCondition.maxTimeLimit,
    Status.INTERNAL_ERROR: base.TerminationCondition.error,
    Status.OUT_OF_MEMORY: base.TerminationCondition.error,
    Status.USER_STOP: base.TerminationCondition.interrupted,
}

logger = logging.getLogger("pyomo.solvers.lrambo")


class AppsiAsIpopt(WithoutExecutable, base.PersistentSolver):
    """Each solve reads the model as it then is, so there is nothing to keep up to date between solves."""

    as_ipopt = True

    def __init__(self, only_child_vars: bool = False) -> None:
        self._config, self._update_config = IpoptConfig(), base.UpdateConfig()
        self._symbol_map = SymbolMap(NumericLabeler("x"))
        self._loader = base.SolutionLoader(None, None, None, None)
        self.ipopt_options: dict[str, Any] = {}

    @property
    def config(self) -> Any:
        return self._config

    @config.setter
    def config(self, config: Any) -> None:
        self._config = config

    @property
    def update_config(self) -> Any:
        return self._update_config

    @property
    def symbol_map(self) -> Any:
        return self._symbol_map

    def available(self) -> Any:
        return self.Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return IPOPT_VERSION

    def solve(self, model: Any, timer: Any = None) -> Any:
        # Imported here so that a registration does not pay for CasADi.
        from .outcome import raise_interruption
        from .settings import read_settings
        from .solve import solve

        config, timer = self.config, timer or HierarchicalTimer()
        settings = read_settings(self.ipopt_options.items(), config.time_limit, False, as_ipopt=True)
        streams = [LogStream(config.log_level, config.solver_output_logger)]
        timer.start(NAME)
        try:
            outcome = solve(model, settings, streams + ([sys.stdout] if config.stream_solver else []))
        finally:
            timer.stop(NAME)
        StaleFlagManager.mark_all_as_stale()
        if config.report_timing:
            logger.info("\n%s", timer)

        results, solution = base.Results(), outcome.solution
        results.termination_condition = CONDITIONS[outcome.status]
        results.solution_loader = self._loader = _loader(solution)
        if outcome.translation.has_objective:
            results.best_objective_bound = -outcome.translation.sign * math.inf
            if solution is not None and outcome.feasible:
                results.best_feasible_objective = solution.objective_value
        if config.load_solution:
            if not outcome.status.success and outcome.interruption is None:
                raise RuntimeError(
                    f"lrambo: A feasible solution was not found, so none is loaded. {outcome.message} With "
                    "config.load_solution=False, or load_solutions=False, the results are returned."
                )
            self.load_vars()
        raise_interruption(outcome, results)
        return results

    def get_primals(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        values = self._loader.get_primals()
        if vars_to_load is None:
            return values
        # A variable that the solver did not see keeps its value.
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return self._loader.get_duals(cons_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        costs = self._loader.get_reduced_costs()
        if vars_to_load is None:
            return costs
        return ComponentMap((variable, costs.get(variable, 0.0)) for variable in vars_to_load)

    def _note_change(self, *components: Any, **named: Any) -> None:
        """The next solve finds the change in the model itself."""

    set_instance = set_objective = update_variables = update_params = _note_change
    add_variables = add_params = add_constraints = add_block = _note_change
    remove_variables = remove_params = remove_constraints = remove_block = _note_change


class WrappedAppsiAsIpopt(base.LegacySolverInterface, AppsiAsIpopt):
    """The legacy factory's `appsi_ipopt`."""


def _loader(solution: Any) -> Any:
    if solution is None:
        return base.SolutionLoader(None, None, None, None)

    def by_identity(values: list[float]) -> dict[int, tuple[Any, float]]:
        return {id(pair[0]): pair for pair in zip(solution.variables, values, strict=True)}

    duals = dict(zip(solution.constraints, solution.duals, strict=True))
    return base.SolutionLoader(
        by_identity(solution.values), duals, None, by_identity(solution.variable_suffixes["rc"])
    )
