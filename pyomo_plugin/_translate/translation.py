"""A Pyomo model as the solver sees it: a CasADi function, a request and labels. The model is only read."""

from __future__ import annotations

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from lrambo_casadi._engine.records import Labels, Request
from lrambo_casadi._types import Array, Indices

from .components import active_constraints, active_objective, check_model
from .expressions import Recorder
from .external.calls import Externals
from .graph import build_graph, term_sizes
from .guards import guard_branches
from .refusals import UnsupportedModelError, refusal
from .suffixes import read_suffix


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
    """`nlp` maps (x, p) to (f, g), where p is empty and f is `sign` times the objective, to be minimised.

    `variables` and `constraints` match x and g. Constraints without a free variable or without bounds are not
    in g: they are in `constant_rows` and `unbounded_rows`. `relaxed` lists the discrete variables in x.
    Bounds that cross are made equal in the request, and `crossed` keeps them as they were.
    `nlp` can be evaluated only while `externals` lives.
    """

    nlp: ca.Function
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


def translate(model: Any, *, warm_start: bool = True, relax_integers: bool = False) -> Translation:
    """With `warm_start`, the request has the multipliers that the model's suffixes export.

    With `relax_integers`, free integer variables range between their bounds; otherwise they are refused.
    """
    with _collector_paused():
        check_model(model)
        return _translate(model, warm_start, relax_integers)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A collection would walk the whole model and free nothing. Pyomo's own pause is not thread-safe."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _translate(model: Any, warm_start: bool, relax_integers: bool) -> Translation:
    objective, constraints = active_objective(model), active_constraints(model)
    if objective is None and not constraints:
        raise UnsupportedModelError(
            f"lrambo: '{model.name}' has no active objective or constraint. Add or activate one."
        )
    sign = 1.0 if objective is None or objective.is_minimizing() else -1.0
    recorder = Recorder()
    objective_node = recorder.record(0.0 if objective is None else objective, objective)
    rows, row_nodes, row_bounds, unbounded_rows = _record_rows(recorder, constraints)
    variables, fixed = recorder.variables, recorder.fixed_variables
    relaxed = _discrete_variables(variables, relax_integers)

    tape, externals = recorder.tape, Externals()
    x, outputs, varies = build_graph(tape, guard_branches(tape, [objective_node, *row_nodes]), externals)
    kept, constant = np.flatnonzero(varies[1:]), np.flatnonzero(~varies[1:])
    f, bodies = sign * outputs[0], outputs[1:, 0]
    nlp = ca.Function("nlp", [x, ca.SX(0, 1)], [f, bodies[kept.tolist(), 0]], ["x", "p"], ["f", "g"])
    constant_values = ca.evalf(bodies[constant.tolist(), 0]).full().ravel()

    kept_rows = [rows[index] for index in kept.tolist()]
    lbx, ubx = _bound_arrays([variable.bounds for variable in variables])
    lbg, ubg = _bound_arrays(row_bounds)
    lower, upper = np.concatenate((lbx, lbg[kept])), np.concatenate((ubx, ubg[kept]))
    crossed, n = _close_crossed_bounds(variables + kept_rows, lower, upper), len(variables)
    lam_x0, lam_g0 = np.zeros(len(variables)), np.zeros(len(kept_rows))
    if warm_start:
        lam_g0 -= sign * read_suffix(model, "dual", kept_rows, 0.0)
        for name in ("ipopt_zL_in", "ipopt_zU_in"):
            lam_x0 -= sign * read_suffix(model, name, variables, 0.0)
    return Translation(
        nlp=nlp,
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
            lambda indices: term_sizes(tape, [row_nodes[row] for row in constant[indices]]),
        ),
        fixed_variables=Constants(
            fixed,
            np.array([variable.value for variable in fixed], dtype=float),
            *_bound_arrays([variable.bounds for variable in fixed]),
        ),
        crossed=crossed,
        relaxed=relaxed,
        externals=externals,
    )


def _record_rows(
    recorder: Recorder, constraints: list[Any]
) -> tuple[list[Any], list[int], list[tuple[Any, Any]], list[Any]]:
    """Return the bounded constraints, their nodes, their bounds, and the unbounded constraints."""
    rows, nodes, bounds, unbounded = [], [], [], []
    for constraint in constraints:
        # The transformation `mpec.nl` leaves the condition as a mark that only the NL writer reads.
        if hasattr(constraint, "_complementarity"):
            raise refusal(constraint, "Complementarity")
        lower, body, upper = constraint.to_bounded_expression(True)
        if lower is None and upper is None:
            unbounded.append(constraint)
        else:
            rows.append(constraint)
            nodes.append(recorder.record(body, constraint))
            bounds.append((lower, upper))
    return rows, nodes, bounds, unbounded


def _discrete_variables(variables: list[Any], relax_integers: bool) -> list[Any]:
    discrete = [variable for variable in variables if not variable.is_continuous()]
    for variable in discrete:
        if not (relax_integers and variable.is_integer()):
            raise refusal(variable, "discrete")
    return discrete


def _bound_arrays(bounds: list[tuple[Any, Any]]) -> tuple[Array, Array]:
    return (
        np.array([-math.inf if lower is None else lower for lower, _ in bounds], dtype=float),
        np.array([math.inf if upper is None else upper for _, upper in bounds], dtype=float),
    )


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
