"""An outcome as the `SolverResults` of the legacy interface."""

from __future__ import annotations

import logging
import math
import re
from typing import Any

from pyomo.core import SymbolMap, maximize, minimize
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from lrambo_casadi._stand_in.endings import IPOPT_ENDINGS
from lrambo_casadi._status import Status

from .._private_names import attach_symbols, use_symbols
from .._translate.collector import collector_paused
from .._translate.components import is_imported, is_kernel, suffixes
from .identity import NAME
from .outcome import Outcome

# Clients such as multistart accept `optimal` only, which is what Ipopt calls a local optimum too.
ENDINGS = {
    Status.SOLVED: (TerminationCondition.optimal, SolutionStatus.optimal),
    Status.ACCEPTABLE: (TerminationCondition.optimal, SolutionStatus.optimal),
    Status.INFEASIBLE: (TerminationCondition.infeasible, SolutionStatus.infeasible),
    Status.DIVERGING: (TerminationCondition.unbounded, SolutionStatus.unbounded),
    Status.STALLED: (TerminationCondition.minStepLength, SolutionStatus.bestSoFar),
    Status.INVALID_NUMBER: (TerminationCondition.error, SolutionStatus.error),
    Status.ITERATION_LIMIT: (TerminationCondition.maxIterations, SolutionStatus.stoppedByLimit),
    Status.WALL_TIME_LIMIT: (TerminationCondition.maxTimeLimit, SolutionStatus.stoppedByLimit),
    Status.CPU_TIME_LIMIT: (TerminationCondition.maxTimeLimit, SolutionStatus.stoppedByLimit),
    Status.INTERNAL_ERROR: (TerminationCondition.internalSolverError, SolutionStatus.bestSoFar),
    Status.OUT_OF_MEMORY: (TerminationCondition.resourceInterrupt, SolutionStatus.bestSoFar),
    Status.USER_STOP: (TerminationCondition.userInterrupt, SolutionStatus.bestSoFar),
}
# Pyomo's readers capitalise these two keys.
ENTRY_KEYS = {"dual": "Dual", "rc": "Rc"}

logger = logging.getLogger("pyomo.solvers.lrambo")


@collector_paused()
def build(model: Any, outcome: Outcome, patterns: list[str], use_names: bool) -> SolverResults:
    """The solution has the suffixes that the model imports or that match one of the patterns."""
    results = SolverResults()
    _describe_solver(results.solver, outcome)
    _describe_problem(results.problem, model, outcome)
    if not is_kernel(model) and not hasattr(model, "solutions"):
        # Only a whole model is born with the store that `load_from` belongs to.
        model.solutions = ModelSolutions(model)
    attach_symbols(results, None)
    if outcome.solution is None:
        return results

    def is_wanted(name: str) -> bool:
        asked = any(re.fullmatch(pattern, name) for pattern in patterns)
        return asked or any(is_imported(suffix) for suffix in suffixes(model, name))

    found, symbols = outcome.solution, SymbolMap()
    solution = Solution()
    solution.status = ENDINGS[outcome.status][1]
    solution.message = results.solver.message
    use_symbols(solution)
    columns = {name: values for name, values in found.variable_suffixes.items() if is_wanted(name)}
    solution.variable = _entries(symbols, "v", use_names, found.variables, {"Value": found.values, **columns})
    if is_wanted("dual"):
        solution.constraint = _entries(symbols, "c", use_names, found.constraints, {"dual": found.duals})
    objective = outcome.translation.objective
    # Pyomo cannot print a solution that holds NaN or infinity.
    if objective is not None and math.isfinite(found.objective_value):
        solution.objective = _entries(
            symbols, "o", use_names, [objective], {"Value": [found.objective_value]}
        )
    results.solution.insert(solution)
    if is_kernel(model):
        solution.symbol_map = symbols
        solution.default_variable_value = None
    else:
        attach_symbols(results, symbols)
    return results


def add_ipopts_ending(results: SolverResults, outcome: Outcome) -> None:
    """Scripts search the message for Ipopt's phrase, or test its code."""
    phrase, results.solver.id = IPOPT_ENDINGS[outcome.status]
    results.solver.message = f"{phrase} {outcome.message}"


@collector_paused()
def load(model: Any, outcome: Outcome, results: SolverResults) -> None:
    """Load the point, unless there is none or it has diverged and would only spoil the start."""
    if outcome.solution is None or outcome.status is Status.DIVERGING:
        logger.warning("No point is loaded into '%s'. %s", model.name, results.solver.message)
    elif is_kernel(model):
        if not outcome.status.success:
            logger.warning("The point loaded is not a solution. %s", results.solver.message)
        model.load_solution(results.solution(0))
    else:
        model.solutions.load_from(results)
        results.solution.clear()


def _entries(
    symbols: SymbolMap, prefix: str, use_names: bool, components: list[Any], columns: dict[str, list[float]]
) -> dict[str, dict[str, float]]:
    if use_names:
        names = []
        for component in components:
            name = str(component.name)
            # Variables of different models can share a name.
            while name in symbols.bySymbol:
                name += "_"
            symbols.addSymbol(component, name)
            names.append(name)
    else:
        names = [f"{prefix}{index}" for index in range(len(components))]
        symbols.bySymbol.update(zip(names, components, strict=True))
        symbols.byObject.update(zip(map(id, components), names, strict=True))
    entries: list[dict[str, float]] = [{} for _ in names]
    for suffix, values in columns.items():
        key = ENTRY_KEYS.get(suffix, suffix)
        for entry, value in zip(entries, values, strict=True):
            entry[key] = value
    return dict(zip(names, entries, strict=True))


def _describe_solver(solver: Any, outcome: Outcome) -> None:
    solver.name = NAME
    # `load_from` refuses the status `error`, which would lose the best point.
    solver.status = SolverStatus.ok if outcome.status.success else SolverStatus.warning
    solver.termination_condition = ENDINGS[outcome.status][0]
    solver.message = solver.termination_message = outcome.message
    solver.return_status = outcome.status.value
    solver.error_rc = 0
    solver.iterations = outcome.iterations
    solver.constraint_violation = outcome.constraint_violation
    solver.optimality_error = outcome.optimality_error
    solver.translation_time = outcome.translation_time
    solver.time = outcome.solve_time
    solver.wallclock_time = outcome.translation_time + outcome.solve_time
    solver.user_time = outcome.cpu_time


def _describe_problem(problem: Any, model: Any, outcome: Outcome) -> None:
    translation = outcome.translation
    problem.name = model.name
    problem.sense = minimize if translation.sign > 0 else maximize
    problem.number_of_objectives = int(translation.has_objective)
    problem.number_of_variables = len(translation.variables)
    problem.number_of_constraints = len(translation.constraints) + len(translation.constant_rows.components)
    # A feasible point bounds the optimum from one side; a local method knows nothing of the other.
    if outcome.solution is not None and outcome.feasible and translation.has_objective:
        side = "upper_bound" if translation.sign > 0 else "lower_bound"
        setattr(problem, side, outcome.solution.objective_value)
