"""What each class of Pyomo's nodes is, as a small number: a kind of leaf, or an operation of the tape."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_logical_types, native_numeric_types
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr

from lrambo_casadi._types import Indices

from .operations import CALL, IF, OPERATIONS

NUMBER, VARIABLE, OTHER_LEAF = "number", "variable", "other leaf"
# A named expression stands for its only operand.
NAMED = "named"
# The operation depends on the node, and not on its class alone.
VARIES = "varies"
KINDS = (NUMBER, VARIABLE, OTHER_LEAF, NAMED, VARIES, CALL, *OPERATIONS)
CODES = {kind: code for code, kind in enumerate(KINDS)}
FIRST_INNER = CODES[NAMED]


class Combination:
    """A node that the model does not have. Each subclass stands for one operation."""

    __slots__ = ("args",)

    def __init__(self, args: Sequence[Any]) -> None:
        self.args = args


COMBINATIONS = {
    operation: type("Combination", (Combination,), {"__slots__": ()})
    for operation in ("+", "-", "max", "min", "and", "or")
}
OPERATION_OF_CLASS = {
    **{made: operation for operation, made in COMBINATIONS.items()},
    numeric_expr.SumExpression: "+",
    numeric_expr.ProductExpression: "*",
    numeric_expr.DivisionExpression: "/",
    numeric_expr.PowExpression: "**",
    numeric_expr.NegationExpression: "negate",
    numeric_expr.MaxExpression: "max",
    numeric_expr.MinExpression: "min",
    numeric_expr.Expr_ifExpression: IF,
    numeric_expr.UnaryFunctionExpression: VARIES,
    numeric_expr.ExternalFunctionExpression: CALL,
    relational_expr.EqualityExpression: "==",
    relational_expr.NotEqualExpression: "!=",
    relational_expr.InequalityExpression: VARIES,
    relational_expr.RangedExpression: VARIES,
    logical_expr.AndExpression: "and",
    logical_expr.OrExpression: "or",
    logical_expr.NotExpression: "not",
    logical_expr.XorExpression: "!=",
    logical_expr.EquivalenceExpression: "==",
    logical_expr.ImplicationExpression: "<=",
}


class Kinds:
    def __init__(self) -> None:
        self._codes = dict.fromkeys(native_numeric_types | native_logical_types, CODES[NUMBER])

    def codes(self, nodes: list[Any]) -> Indices:
        classes = list(map(type, nodes))
        for new in set(classes).difference(self._codes):
            self._codes[new] = CODES[_kind(nodes[classes.index(new)])]
        return np.fromiter(map(self._codes.__getitem__, classes), np.intp, len(nodes))


def _kind(node: Any) -> str:
    if hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
        return NAMED
    if hasattr(node, "is_variable_type") and node.is_variable_type() and node.is_numeric_type():
        return VARIABLE
    known = (OPERATION_OF_CLASS[base] for base in type(node).__mro__ if base in OPERATION_OF_CLASS)
    return next(known, OTHER_LEAF)
