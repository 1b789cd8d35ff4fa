"""The Functions that a Function is made of, and the kinds of their instructions."""

from __future__ import annotations

import casadi as ca

GRAPHS, LOOP = ("SXFunction", "MXFunction"), "Map"


def codes(names: str) -> frozenset[int]:
    return frozenset(getattr(ca, f"OP_{name}") for name in names.split())


# Each is one operation of the processor, or one call of libm, whichever way it is run. Not so FMIN and FMAX:
# a compiler may swap their arguments, which decides between 0 and -0.
ELEMENTWISE = codes("""
    ASSIGN ADD SUB MUL DIV NEG INV SQ TWICE SQRT FABS FLOOR CEIL FMOD REMAINDER COPYSIGN SIGN
    LT LE EQ NE NOT AND OR IF_ELSE_ZERO EXP EXPM1 LOG LOG1P POW CONSTPOW HYPOT ERF
    SIN COS TAN ASIN ACOS ATAN ATAN2 SINH COSH TANH ASINH ACOSH ATANH
""")
STRUCTURAL = codes("""
    INPUT OUTPUT CALL CONST GETNONZEROS SETNONZEROS ADDNONZEROS PROJECT TRANSPOSE RESHAPE SPARSITY_CAST
    HORZCAT VERTCAT DIAGCAT HORZSPLIT VERTSPLIT DIAGSPLIT HORZREPMAT HORZREPSUM
""")


def kinds_of(graph: ca.Function) -> list[int]:
    return list(map(graph.instruction_id, range(graph.n_instructions())))


def parts_of(function: ca.Function) -> list[ca.Function]:
    """It and all that it calls. In casadi 3.7, `find_functions` does not look into a loop."""
    parts, unseen = {}, [function]
    while unseen:
        part = unseen.pop()
        if hash(part) not in parts:
            parts[hash(part)] = part
            unseen += [part.info()["f"]] if part.class_name() == LOOP else part.find_functions(0)
    return list(parts.values())
