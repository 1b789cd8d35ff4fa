"""The operations of a tape, each as a function of CasADi columns."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable

import casadi as ca

IF = "if"
# That of an external function, which has no entry here.
CALL = "call"
UNARY_FUNCTIONS = {
    "abs": ca.fabs,
    "exp": ca.exp,
    "log": ca.log,
    "log10": ca.log10,
    "sqrt": ca.sqrt,
    "sin": ca.sin,
    "cos": ca.cos,
    "tan": ca.tan,
    "asin": ca.asin,
    "acos": ca.acos,
    "atan": ca.atan,
    "sinh": ca.sinh,
    "cosh": ca.cosh,
    "tanh": ca.tanh,
    "asinh": ca.asinh,
    "acosh": ca.acosh,
    "atanh": ca.atanh,
    "floor": ca.floor,
    "ceil": ca.ceil,
}


def _chained(binary: Callable[[ca.SX, ca.SX], ca.SX]) -> Callable[..., ca.SX]:
    return lambda *operands: functools.reduce(binary, operands)


def _between(left: Callable[..., ca.SX], right: Callable[..., ca.SX]) -> Callable[..., ca.SX]:
    return lambda low, middle, high: ca.logic_and(left(low, middle), right(middle, high))


def _conditional(condition: ca.SX, taken: ca.SX, otherwise: ca.SX) -> ca.SX:
    """CasADi rewrites y (a if c else 0) as (y a) if c else 0, which exposes y to the NaN of a dead branch.

    Adding a zero that it does not recognise prevents that.
    """
    return ca.if_else(condition, taken, otherwise) + ca.logic_and(condition, ca.logic_not(condition))


def _detached(flags: ca.SX) -> ca.SX:
    """The same truth values, on which CasADi's patterns see no variable: an index is no dependency."""
    given = ca.MX.sym("flags", flags.numel())
    looked_up = ca.vec(ca.MX(ca.DM([0, 1]))[given != 0])
    return ca.Function("detached", [given], [looked_up], {"never_inline": True})(flags)


TRUTH_VALUED: dict[str, Callable[..., ca.SX]] = {
    "and": _chained(ca.logic_and),
    "or": _chained(ca.logic_or),
    "not": ca.logic_not,
    "detach": _detached,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    "< <": _between(operator.lt, operator.lt),
    "< <=": _between(operator.lt, operator.le),
    "<= <": _between(operator.le, operator.lt),
    "<= <=": _between(operator.le, operator.le),
}
OPERATIONS: dict[str, Callable[..., ca.SX]] = {
    **UNARY_FUNCTIONS,
    **TRUTH_VALUED,
    "+": _chained(operator.add),
    "max": _chained(ca.fmax),
    "min": _chained(ca.fmin),
    "negate": operator.neg,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    IF: _conditional,
}
