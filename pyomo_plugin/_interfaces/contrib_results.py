"""An outcome as the `Results` of the contrib interface."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError

from lrambo_casadi._stand_in.endings import IPOPT_ENDINGS
from lrambo_casadi._status import Status

from .._translate.components import is_imported, suffixes
from .outcome import Outcome, Solution

CONDITIONS = {
    Status.SOLVED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.ACCEPTABLE: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.DIVERGING: TerminationCondition.unbounded,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.INVALID_NUMBER: TerminationCondition.error,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.WALL_TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.CPU_TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INTERNAL_ERROR: TerminationCondition.error,
    Status.OUT_OF_MEMORY: TerminationCondition.error,
    Status.USER_STOP: TerminationCondition.interrupted,
}


class Loader(SolutionLoader):
    """Hands out the best point, whatever the termination condition."""

    def __init__(self, model: Any, solution: Solution | None, message: str) -> None:
        self._model = model
        self._solution = solution
        self._message = message

    def get_number_of_solutions(self) -> int:
        return int(self._solution is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        solution = self._require(NoSolutionError)
        values = ComponentMap(zip(solution.variables, solution.values, strict=True))
        if vars_to_load is None:
            return values
        # A variable that the solver did not see keeps its value.
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        solution = self._require(NoDualsError)
        duals = dict(zip(solution.constraints, solution.duals, strict=True))
        if cons_to_load is None:
            return duals
        for constraint in cons_to_load:
            if constraint not in duals:
                raise NoDualsError(f"lrambo: '{constraint.name}' was not an active constraint of this solve.")
        return {constraint: duals[constraint] for constraint in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        solution = self._require(NoReducedCostsError)
        costs = ComponentMap(zip(solution.variables, solution.variable_suffixes["rc"], strict=True))
        if vars_to_load is None:
            return costs
        return ComponentMap((variable, costs.get(variable, 0.0)) for variable in vars_to_load)

    def load_import_suffixes(self) -> None:
        solution = self._require(NoSolutionError)
        columns = {name: (solution.variables, values) for name, values in solution.variable_suffixes.items()}
        columns["dual"] = (solution.constraints, solution.duals)
        for name, (components, values) in columns.items():
            imported = [suffix for suffix in suffixes(self._model, name) if is_imported(suffix)]
            for suffix in imported:
                suffix.clear()
            if imported:
                imported[0].update(zip(components, values, strict=True))

    def _require(self, error: Any) -> Solution:
        if self._solution is None:
            raise error(f"{error.default_message} {self._message}")
        return self._solution


def build(model: Any, outcome: Outcome) -> Results:
    results = Results()
    results.solution_loader = Loader(model, outcome.solution, outcome.message)
    results.termination_condition = CONDITIONS[outcome.status]
    if outcome.solution is None and outcome.status is Status.INFEASIBLE:
        results.termination_condition = TerminationCondition.provenInfeasible
    results.solution_status = _solution_status(outcome)
    if outcome.solution is not None and outcome.feasible and outcome.translation.has_objective:
        results.incumbent_objective = outcome.solution.objective_value
    results.extra_info.message = outcome.message
    results.extra_info.return_status = outcome.status.value
    results.extra_info.iteration_count = outcome.iterations
    results.extra_info.constraint_violation = outcome.constraint_violation
    results.extra_info.optimality_error = outcome.optimality_error
    results.timing_info.wall_time = outcome.translation_time + outcome.solve_time
    results.timing_info.translation_time = outcome.translation_time
    results.timing_info.solve_time = outcome.solve_time
    results.timing_info.cpu_time = outcome.cpu_time
    return results


def add_ipopts_entries(results: Results, outcome: Outcome) -> None:
    """Those that Pyomo takes from Ipopt's log, as far as they have a counterpart here."""
    info, history = results.extra_info, outcome.stats.get("iterations", {})
    info.return_code = 0
    info.solver_message = f"{IPOPT_ENDINGS[outcome.status].phrase} {outcome.message}"
    info.incumbent_objective = None if outcome.solution is None else outcome.solution.objective_value
    info.overall_nlp_error = outcome.optimality_error
    info.dual_infeasibility = history["inf_du"][-1] if history.get("inf_du") else None
    info.variable_bound_violation = 0.0
    results.timing_info.IPOPT = outcome.solve_time


def _solution_status(outcome: Outcome) -> SolutionStatus:
    if outcome.solution is None:
        return SolutionStatus.noSolution
    if outcome.status.success:
        return SolutionStatus.optimal
    if outcome.status is Status.INVALID_NUMBER or math.isnan(outcome.solution.objective_value):
        return SolutionStatus.unknown
    return SolutionStatus.feasible if outcome.feasible else SolutionStatus.infeasible
