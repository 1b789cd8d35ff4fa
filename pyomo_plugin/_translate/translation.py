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
from .components import active_constraints, active_grey_boxes, active_objective, check_model
from .expressions import record
from .external.calls import Externals
from .folding import fold
from .graph import term_sizes
from .grey_boxes.assembly import read_boxes, with_boxes
from .grey_boxes.box import Box
from .program import Program, nlp_function
from .refusals import UnsupportedModelError, refusal
from .suffixes import read_suffix
from .tape import Tape
from .templates.assembly import plan_by_templates
from .whole import plan_whole

# Of a bound that is not met.
MAX_IDLE_MULTIPLIER = 1e-6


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
    The rows of the grey `boxes` stand among the constraints as `BoxRow`s.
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
    boxes: list[Box]

    @property
    def has_objective(self) -> bool:
        return self.objective is not None or any(box.has_objective for box in self.boxes)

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
    boxes = read_boxes(active_grey_boxes(model), objective)
    if objective is None and not constraints and not boxes:
        raise UnsupportedModelError(
            f"lrambo: '{model.name}' has no active objective or constraint. Add or activate one."
        )
    sign = 1.0 if objective is None or objective.is_minimizing() else -1.0
    rows, bodies, lbg, ubg, unbounded_rows = read_rows(constraints)
    ports = [(variable, box.block) for box in boxes for variable in box.inputs + box.outputs]
    tape, outputs, variables, fixed = record(
        [0.0 if objective is None else objective, *bodies, *(variable for variable, _ in ports)],
        [objective, *rows, *(block for _, block in ports)],
    )
    outputs, start = outputs[: 1 + len(rows)], _start(variables)
    relaxed = _discrete_variables(variables, relax_integers)

    externals = Externals()
    folded = fold(tape, outputs, externals)
    plan = (plan_by_templates(folded, sign) if templates else None) or plan_whole(folded, sign, externals)
    program = cache.take(plan)
    if boxes:
        # Only the expressions' part can serve a later solve.
        cache.keep(plan.key, program, model)
        program = with_boxes(program, boxes, variables, start, externals)
        rows = rows + [row for box in boxes for row in box.rows]
        lbg, ubg = (np.append(side, np.zeros(len(rows) - len(side))) for side in (lbg, ubg))
    kept, constant = np.flatnonzero(program.kept), np.flatnonzero(~program.kept)
    constant_values = program.constants(plan.parameters).full().ravel() if constant.size else np.zeros(0)

    kept_rows = [rows[index] for index in kept.tolist()]
    lbx, ubx = variable_bounds(variables)
    lower, upper = np.concatenate((lbx, lbg[kept])), np.concatenate((ubx, ubg[kept]))
    crossed, n = _close_crossed_bounds(variables + kept_rows, lower, upper), len(variables)
    lam_x0, lam_g0 = np.zeros(len(variables)), np.zeros(len(kept_rows))
    if warm_start:
        lam_g0 -= sign * read_suffix(model, "dual", kept_rows, 0.0)
        for name, slacks in (("ipopt_zL_in", start - lbx), ("ipopt_zU_in", ubx - start)):
            given = read_suffix(model, name, variables, 0.0)
            # A barrier leaves such traces on the bounds that are not active.
            lam_x0 -= sign * np.where((np.abs(given) <= MAX_IDLE_MULTIPLIER) & (slacks > 0), 0.0, given)
    return Translation(
        program=program,
        key=None if boxes else plan.key,
        parameters=plan.parameters,
        request=Request(start, np.zeros(0), lower[:n], upper[:n], lower[n:], upper[n:], lam_x0, lam_g0),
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
            lambda indices: _term_sizes(tape, outputs[1:], constant[indices]),
        ),
        fixed_variables=Constants(
            fixed,
            np.array([variable.value for variable in fixed], dtype=float),
            *variable_bounds(fixed),
        ),
        crossed=crossed,
        relaxed=relaxed,
        externals=externals,
        boxes=boxes,
    )


def _term_sizes(tape: Tape, bodies: Indices, rows: Indices) -> Array:
    """Zero for the rows of grey boxes, which follow the bodies and do not show their terms."""
    sizes, written = np.zeros(len(rows)), rows < len(bodies)
    if written.any():
        sizes[written] = term_sizes(tape, bodies[rows[written]])
    return sizes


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
