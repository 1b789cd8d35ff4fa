"""A Pyomo model as the solver sees it: a CasADi function, a request and labels. The model is only read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from lrambo_casadi._engine.records import Labels, Request
from lrambo_casadi._types import Array, Indices

from . import cache
from .bounds import read_rows, variable_bounds
from .collector import collector_paused
from .components import active_constraints, active_objective, check_model
from .expressions import record
from .external.calls import Externals
from .folding import fold
from .graph import term_sizes
from .program import Program, nlp_function
from .refusals import UnsupportedModelError, refusal
from .suffixes import read_suffix
from .templates.assembly import plan_by_templates
from .whole import plan_whole


@dataclass(frozen=True)
class Constants:
    """Components with bounds, whose values the solver cannot change.

    `term_sizes` gives, for some of their indices, the size of the numbers that each value is computed from.
    """

    components: list[Any]
    values: Array
    lower: Array
    upper: Array
    term_sizes: Callable[[Indices], Array] | None = None


@dataclass(frozen=True)
class Translation:
    """The program takes `parameters` as p. Its f is `sign` times the objective, to be minimised.

    `variables` and `constraints` match x and g. Constraints without a free variable or without bounds are not
    in g: they are in `constant_rows` and `unbounded_rows`. `relaxed` lists the discrete variables in x.
    Bounds that cross are made equal in the request, and `crossed` keeps them as they were.
    The program can be evaluated only while `externals` lives. `key` is its key in the cache.
    """

    program: Program
    key: bytes | None
    parameters: Array
    request: Request
    labels: Labels
    sign: float
    objective: Any | None
    variables: list[Any]
    constraints: list[Any]
    unbounded_rows: list[Any]
    constant_rows: Constants
    fixed_variables: Constants
    crossed: Constants
    relaxed: list[Any]
    externals: Externals

    @cached_property
    def nlp(self) -> ca.Function:
        """For other solvers: one scalar graph, with the numbers in place. It matches `request`."""
        x = ca.SX.sym("x", len(self.variables))
        return nlp_function(x, ca.SX(0, 1), *self.program.nlp(x, ca.SX(ca.DM(self.parameters))))


def translate(
    model: Any, *, warm_start: bool = True, relax_integers: bool = False, templates: bool = True
) -> Translation:
    """With `warm_start`, the request has the multipliers that the model's suffixes export.

    With `relax_integers`, free integer variables range between their bounds; otherwise they are refused.
    Without `templates`, the program is one scalar graph and brings no derivatives.
    """
    with collector_paused():
        check_model(model)
        return _translate(model, warm_start, relax_integers, templates)


def _translate(model: Any, warm_start: bool, relax_integers: bool, templates: bool) -> Translation:
    objective, constraints = active_objective(model), active_constraints(model)
    if objective is None and not constraints:
        raise UnsupportedModelError(
            f"lrambo: '{model.name}' has no active objective or constraint. Add or activate one."
        )
    sign = 1.0 if objective is None or objective.is_minimizing() else -1.0
    rows, bodies, lbg, ubg, unbounded_rows = read_rows(constraints)
    tape, outputs, variables, fixed = record(
        [0.0 if objective is None else objective, *bodies], [objective, *rows]
    )
    relaxed = _discrete_variables(variables, relax_integers)

    externals = Externals()
    folded = fold(tape, outputs, externals)
    plan = (plan_by_templates(folded, sign) if templates else None) or plan_whole(folded, sign, externals)
    program = cache.take(plan)
    kept, constant = np.flatnonzero(program.kept), np.flatnonzero(~program.kept)
    constant_values = program.constants(plan.parameters).full().ravel() if constant.size else np.zeros(0)

    kept_rows = [rows[index] for index in kept.tolist()]
    lbx, ubx = variable_bounds(variables)
    lower, upper = np.concatenate((lbx, lbg[kept])), np.concatenate((ubx, ubg[kept]))
    crossed, n = _close_crossed_bounds(variables + kept_rows, lower, upper), len(variables)
    lam_x0, lam_g0 = np.zeros(len(variables)), np.zeros(len(kept_rows))
    if warm_start:
        lam_g0 -= sign * read_suffix(model, "dual", kept_rows, 0.0)
        for name in ("ipopt_zL_in", "ipopt_zU_in"):
            lam_x0 -= sign * read_suffix(model, name, variables, 0.0)
    return Translation(
        program=program,
        key=plan.key,
        parameters=plan.parameters,
        request=Request(
            _start(variables), np.zeros(0), lower[:n], upper[:n], lower[n:], upper[n:], lam_x0, lam_g0
        ),
        labels=Labels(lambda index: str(variables[index].name), lambda index: str(kept_rows[index].name)),
        sign=sign,
        objective=objective,
        variables=variables,
        constraints=kept_rows,
        unbounded_rows=unbounded_rows,
        constant_rows=Constants(
            [rows[i] for i in constant],
            constant_values,
            lbg[constant],
            ubg[constant],
            lambda indices: term_sizes(tape, outputs[1 + constant[indices]]),
        ),
        fixed_variables=Constants(
            fixed,
            np.array([variable.value for variable in fixed], dtype=float),
            *variable_bounds(fixed),
        ),
        crossed=crossed,
        relaxed=relaxed,
        externals=externals,
    )


def _discrete_variables(variables: list[Any], relax_integers: bool) -> list[Any]:
    discrete = [variable for variable in variables if not variable.is_continuous()]
    for variable in discrete:
        if not (relax_integers and variable.is_integer()):
            raise refusal(variable, "discrete")
    return discrete


def _close_crossed_bounds(components: list[Any], lower: Array, upper: Array) -> Constants:
    """Overwrite both with the value between them that is nearest to 0, where many a domain ends."""
    indices = np.flatnonzero(lower > upper)
    values = np.clip(0.0, upper[indices], lower[indices])
    crossed = Constants([components[index] for index in indices], values, lower[indices], upper[indices])
    lower[indices] = upper[indices] = values
    return crossed


def _start(variables: list[Any]) -> Array:
    start = np.array([variable.value or 0.0 for variable in variables], dtype=float)
    for index in np.flatnonzero(~np.isfinite(start)):
        raise ValueError(
            f"lrambo: '{variables[index].name}' starts at {start[index]}. Give it a finite value."
        )
    return start
