"""The bounds of variables and constraints, and the bodies between the latter."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from lrambo_casadi._types import Array

from .._private_names import is_complementarity
from .kinds import COMBINATIONS
from .refusals import refusal

DIFFERENCE = COMBINATIONS["-"]
DIFFERENCE_BOUNDS = {EqualityExpression: (0.0, 0.0), InequalityExpression: (None, 0.0)}


class Rows(NamedTuple):
    """The constraints that have a bound, with their bodies and bounds, and the others."""

    constraints: list[Any]
    bodies: list[Any]
    lower: Array
    upper: Array
    unbounded: list[Any]


def read_rows(constraints: list[Any]) -> Rows:
    rows, bodies, bounds, unbounded = [], [], [], []
    for constraint in constraints:
        if is_complementarity(constraint):
            raise refusal(constraint, "Complementarity")
        if type(constraint) is ConstraintData and _has_variable_sides(relation := constraint.expr):
            # This is Pyomo's standard form, for which it would build the difference as a new expression.
            bodies.append(DIFFERENCE(relation.args))
            bounds.append(DIFFERENCE_BOUNDS[type(relation)])
        else:
            lower, body, upper = constraint.to_bounded_expression(True)
            if lower is None and upper is None:
                unbounded.append(constraint)
                continue
            bodies.append(body)
            bounds.append((lower, upper))
        rows.append(constraint)
    return Rows(rows, bodies, *_arrays(bounds), unbounded)


def _has_variable_sides(relation: Any) -> bool:
    if type(relation) not in DIFFERENCE_BOUNDS:
        return False
    left, right = relation.args
    if type(left) in native_types or type(right) in native_types:
        return False
    return bool(left.is_potentially_variable() and right.is_potentially_variable())


def variable_bounds(variables: list[Any]) -> tuple[Array, Array]:
    return _arrays([variable.bounds for variable in variables])


def _arrays(bounds: list[tuple[Any, Any]]) -> tuple[Array, Array]:
    return (
        np.array([-math.inf if lower is None else lower for lower, _ in bounds], dtype=float),
        np.array([math.inf if upper is None else upper for _, upper in bounds], dtype=float),
    )
