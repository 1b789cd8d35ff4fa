"""Finds the rows of g that are a(p) x[j] + b(p) for every x.

A derivative that is free of x does not prove it: floor, fmod, comparisons and linear tables have one too.
So CasADi's test only picks the candidates, and their operations decide.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import casadi as ca
import numpy as np

from .._native.parts import codes
from .._types import Indices, Mask
from .row_selection import select_rows

# Linear in all their operands together.
LINEAR = codes(
    "ASSIGN ADD SUB NEG TWICE RESHAPE TRANSPOSE PROJECT SPARSITY_CAST GETNONZEROS SETNONZEROS ADDNONZEROS "
    "VERTCAT HORZCAT DIAGCAT VERTSPLIT HORZSPLIT DIAGSPLIT HORZREPMAT HORZREPSUM"
)
# Linear in either operand while the other is constant.
BILINEAR = codes("MUL DOT")
# Linear in the operand at this position while the others are constant.
LINEAR_IN = {ca.OP_DIV: 0, ca.OP_IF_ELSE_ZERO: 1, ca.OP_SOLVE: 0, ca.OP_GETNONZEROS_PARAM: 0}
# Their derivatives show every nonlinearity, so CasADi's test is right on a graph that has no others.
SMOOTH = (
    LINEAR | BILINEAR | codes("INPUT OUTPUT CONST CALL DIV MTIMES SQ SQRT POW CONSTPOW EXP LOG SIN COS TANH")
)

# How a node depends on x. A sum has the largest degree of its terms.
CONSTANT, AFFINE, NONLINEAR = range(3)


def find_simple_rows(g: Any, x: Any, p: Any) -> tuple[Indices, Indices]:
    """The affine rows with one variable, and that variable. Only candidates are asked for their pattern."""
    nonlinear = ca.which_depends(g, x, 2, True) if g.numel() else []
    linear = np.flatnonzero(np.logical_not(nonlinear))
    if not linear.size:
        return linear, linear
    pattern = ca.jacobian_sparsity(select_rows(g, linear), x).T
    starts = np.array(pattern.colind())
    single = np.diff(starts) == 1
    rows, columns = linear[single], np.array(pattern.row(), dtype=np.intp)[starts[:-1][single]]
    affine = _are_affine(g, rows, x, p)
    return rows[affine], columns[affine]


def _are_affine(g: Any, rows: Indices, x: Any, p: Any) -> Mask:
    function = ca.Function("candidates", [x, p], [select_rows(g, rows)])
    if _is_smooth(function):
        return np.ones(rows.size, dtype=bool)
    if isinstance(g, ca.SX):
        return _degrees(function) < NONLINEAR
    # An MX node has one degree for all its entries, so each block of g is judged apart from the others.
    blocks = [g.dep(index) for index in range(g.n_dep())] if g.is_op(ca.OP_VERTCAT) else [g]
    owners = np.searchsorted(np.cumsum([block.numel() for block in blocks]), rows, side="right")
    needed, positions = np.unique(owners, return_inverse=True)
    affine = (
        _degrees(ca.Function("blocks", [x, p], [blocks[index] for index in needed]))[positions] < NONLINEAR
    )
    if not affine.all():
        doubtful = ca.Function("doubtful", [x, p], [select_rows(g, rows[~affine])])
        # Expansion opens calls and separates entries. A row that resists it is still solved, as a row.
        with suppress(RuntimeError):
            affine[~affine] = _degrees(doubtful.expand()) < NONLINEAR
    return affine


def _is_smooth(function: ca.Function) -> bool:
    pending, seen = [function], set()
    while pending:
        part = pending.pop()
        if hash(part) in seen:
            continue
        seen.add(hash(part))
        if not (all(part.is_diff_in()) and all(part.is_diff_out())):
            return False
        if part.is_a("Map", True):
            # In casadi 3.7, `find_functions` does not look into a map.
            pending += map(part.get_function, part.get_function())
        elif (part.is_a("SXFunction") or part.is_a("MXFunction")) and SMOOTH.issuperset(
            map(part.instruction_id, range(part.n_instructions()))
        ):
            pending += part.find_functions(0)
        else:
            return False
    return True


def _degrees(function: ca.Function) -> Indices:
    """Those of the entries of an SX Function's one output, or of each whole output of an MX Function."""
    is_scalar = function.is_a("SXFunction")
    found = np.full(function.nnz_out(0) if is_scalar else function.n_out(), CONSTANT)
    work: dict[int, int] = {}
    for index in range(function.n_instructions()):
        code = function.instruction_id(index)
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        if code == ca.OP_OUTPUT:
            place = targets[1 if is_scalar else 0]
            found[place] = max(found[place], work[sources[0]])
            continue
        if code == ca.OP_INPUT:
            degree = AFFINE if sources[0] == 0 else CONSTANT
        else:
            # An absent operand has the number -1.
            degree = _degree(code, [work[source] if source >= 0 else CONSTANT for source in sources])
        work.update(dict.fromkeys(targets, degree))
    return found


def _degree(code: int, operands: list[int]) -> int:
    if not any(operands):
        return CONSTANT
    if code in LINEAR:
        return max(operands)
    if code in BILINEAR:
        return min(sum(operands), NONLINEAR)
    if code == ca.OP_MTIMES:
        # It adds the product of its last two operands to the first.
        return max(operands[0], min(sum(operands[1:]), NONLINEAR))
    if code in LINEAR_IN and operands[LINEAR_IN[code]] == sum(operands):
        return sum(operands)
    return NONLINEAR
