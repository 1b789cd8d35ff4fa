"""`cyipopt` as a solver's name, with the configuration and the results of Pyomo's interface to it."""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pyomo.contrib.pynumero.algorithms.solvers import cyipopt_solver as native
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pyomo.opt import TerminationCondition

from lrambo_casadi._status import Status

from .._interfaces.identity import version
from .._private_names import cyipopt_ending

if TYPE_CHECKING:
    from .._interfaces.outcome import Outcome

# Ipopt's ApplicationReturnStatus.
RETURN_CODES = {
    Status.SOLVED: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 2,
    Status.STALLED: 3,
    Status.DIVERGING: 4,
    Status.USER_STOP: 5,
    Status.ITERATION_LIMIT: -1,
    Status.CPU_TIME_LIMIT: -4,
    Status.WALL_TIME_LIMIT: -5,
    Status.INVALID_NUMBER: -13,
    Status.OUT_OF_MEMORY: -102,
    Status.INTERNAL_ERROR: -199,
}


class CyIpoptStandIn(native.PyomoCyIpoptSolver):
    """The legacy factory's `cyipopt`."""

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return version()

    def solve(self, model: Any, **keywords: Any) -> Any:
        # Imported here so that a registration does not pay for CasADi.
        from .._interfaces import legacy_results
        from .._interfaces.outcome import raise_interruption
        from .._interfaces.settings import read_settings
        from .._interfaces.solve import solve
        from .cyipopt_view import View

        config = self.config(keywords, preserve_implicit=True)
        # Pyomo passes no multipliers to cyipopt, and those that it loads have other signs.
        pairs = [*config.options.items(), ("warm_start_init_point", "no")]
        settings = read_settings(pairs, None, False, as_ipopt=True, read_default_file=True)
        callback = config.intermediate_callback
        view = View(model, callback) if config.return_nlp or callback is not None else None
        watcher = view.watch if view is not None and callback is not None else None
        outcome = solve(model, settings, [sys.stdout] if config.tee else [], None, watcher)
        failure = outcome.translation.externals.failure
        if config.halt_on_evaluation_error and (failure or outcome.status is Status.INVALID_NUMBER):
            raise PyNumeroEvaluationError(f"lrambo: {failure or outcome.message}")
        if view is not None and outcome.point is not None:
            view.move_to(outcome.translation, outcome.point)
        outcome = _with_raw_multipliers(outcome)
        results = legacy_results.build(model, outcome, [], False)
        if config.load_solutions:
            legacy_results.load(model, outcome, results)
        _add_ending(results, outcome, config.load_solutions)
        raise_interruption(outcome, results)
        return (results, view.nlp) if config.return_nlp and view is not None else results


def _with_raw_multipliers(outcome: Outcome) -> Outcome:
    """Without a grey box, Pyomo passes on Ipopt's own signs, and MindtPy for one counts on that."""
    solution, sign = outcome.solution, outcome.translation.sign
    if solution is None or outcome.translation.boxes:
        return outcome
    suffixes = dict(solution.variable_suffixes)
    for name in ("ipopt_zL_out", "ipopt_zU_out"):
        suffixes[name] = [abs(each) for each in suffixes[name]]
    duals = [0.0 - sign * dual for dual in solution.duals]
    return replace(outcome, solution=replace(solution, duals=duals, variable_suffixes=suffixes))


def _add_ending(results: Any, outcome: Outcome, is_loaded: bool) -> None:
    solver, problem, status = results.solver, results.problem, outcome.status
    # Pyomo's tables have no entry for the wall clock.
    listed = Status.CPU_TIME_LIMIT if status is Status.WALL_TIME_LIMIT else status
    solver.message, solver.termination_condition = cyipopt_ending(native, listed.value)
    solver.name, solver.return_code = "cyipopt", RETURN_CODES[status]
    # `load_from` refuses the status `error`, which would lose the best point.
    if is_loaded or status.success:
        solver.status = TerminationCondition.to_solver_status(solver.termination_condition)
    problem.number_of_binary_variables = problem.number_of_integer_variables = 0
    problem.number_of_continuous_variables = problem.number_of_variables
    if outcome.solution is not None and status.success:
        side = "upper_bound" if outcome.translation.sign > 0 else "lower_bound"
        setattr(problem, side, outcome.solution.objective_value)
