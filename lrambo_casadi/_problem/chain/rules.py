"""The partial derivatives of each nonlinear operation on a and b, with CasADi's values at the kinks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ..._types import Array

Partial = Callable[[Array, Array], Any] | None


@dataclass(frozen=True)
class Rule:
    """None stands for zero."""

    a: Partial = None
    b: Partial = None
    aa: Partial = None
    ab: Partial = None
    bb: Partial = None


def _power_first(a: Array, b: Array) -> Array:
    return b * a ** (b - 1)


def _power_second(a: Array, b: Array) -> Array:
    return b * (b - 1) * a ** (b - 2)


def _share(mine: Any, other: Any) -> Array:
    """Of a minimum or a maximum: half in a tie."""
    return mine / (1.0 * mine + other)


STEPS = (
    ca.OP_SIGN,
    ca.OP_FLOOR,
    ca.OP_CEIL,
    ca.OP_LT,
    ca.OP_LE,
    ca.OP_EQ,
    ca.OP_NE,
    ca.OP_NOT,
    ca.OP_AND,
    ca.OP_OR,
)
RULES = dict.fromkeys(STEPS, Rule()) | {
    ca.OP_MUL: Rule(lambda a, b: b, lambda a, b: a, ab=lambda a, b: 1.0),
    ca.OP_DIV: Rule(
        lambda a, b: 1 / b,
        lambda a, b: -a / b / b,
        ab=lambda a, b: -1 / b / b,
        bb=lambda a, b: 2 * a / b / b / b,
    ),
    ca.OP_POW: Rule(
        _power_first,
        lambda a, b: np.log(a) * a**b,
        _power_second,
        lambda a, b: a ** (b - 1) * (1 + b * np.log(a)),
        lambda a, b: np.log(a) ** 2 * a**b,
    ),
    ca.OP_CONSTPOW: Rule(_power_first, aa=_power_second),
    ca.OP_SQ: Rule(lambda a, b: 2 * a, aa=lambda a, b: 2.0),
    ca.OP_INV: Rule(lambda a, b: -1 / a / a, aa=lambda a, b: 2 / a / a / a),
    ca.OP_SQRT: Rule(lambda a, b: 0.5 / np.sqrt(a), aa=lambda a, b: -0.25 / np.sqrt(a) / a),
    ca.OP_EXP: Rule(lambda a, b: np.exp(a), aa=lambda a, b: np.exp(a)),
    ca.OP_LOG: Rule(lambda a, b: 1 / a, aa=lambda a, b: -1 / a / a),
    ca.OP_SIN: Rule(lambda a, b: np.cos(a), aa=lambda a, b: -np.sin(a)),
    ca.OP_COS: Rule(lambda a, b: -np.sin(a), aa=lambda a, b: -np.cos(a)),
    ca.OP_TAN: Rule(lambda a, b: 1 / np.cos(a) ** 2, aa=lambda a, b: 2 * np.tan(a) / np.cos(a) ** 2),
    ca.OP_ASIN: Rule(lambda a, b: 1 / np.sqrt(1 - a * a), aa=lambda a, b: a / (1 - a * a) ** 1.5),
    ca.OP_ACOS: Rule(lambda a, b: -1 / np.sqrt(1 - a * a), aa=lambda a, b: -a / (1 - a * a) ** 1.5),
    ca.OP_ATAN: Rule(lambda a, b: 1 / (1 + a * a), aa=lambda a, b: -2 * a / (1 + a * a) ** 2),
    ca.OP_SINH: Rule(lambda a, b: np.cosh(a), aa=lambda a, b: np.sinh(a)),
    ca.OP_COSH: Rule(lambda a, b: np.sinh(a), aa=lambda a, b: np.cosh(a)),
    ca.OP_TANH: Rule(
        lambda a, b: 1 - np.tanh(a) ** 2, aa=lambda a, b: 2 * np.tanh(a) * (np.tanh(a) ** 2 - 1)
    ),
    ca.OP_FABS: Rule(lambda a, b: np.sign(a)),
    ca.OP_FMIN: Rule(lambda a, b: _share(a <= b, b <= a), lambda a, b: _share(b <= a, a <= b)),
    ca.OP_FMAX: Rule(lambda a, b: _share(a >= b, b >= a), lambda a, b: _share(b >= a, a >= b)),
}
