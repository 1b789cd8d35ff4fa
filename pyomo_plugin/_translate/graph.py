"""A tape as a scalar CasADi graph, built by one vector operation for each group."""

from __future__ import annotations

import casadi as ca
import numpy as np

from lrambo_casadi._types import Array, Indices, Mask

from .external.calls import Externals
from .folding import Folded
from .guards import guard_branches
from .operations import CALL, OPERATIONS
from .tape import Group, Tape, mark_operands, mark_readers, only


def build_graph(
    folded: Folded, parameters: Indices, externals: Externals, detach: bool = True
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Return the symbols of the variables and of these known nodes, and the outputs."""
    tape, outputs = guard_branches(folded, detach)
    groups, values = tape.groups, tape.values
    needed = mark_operands(tape.mark(outputs), groups)
    varies = mark_readers(tape.mark(tape.variables), groups)
    x, p = ca.SX.sym("x", len(tape.variables)), ca.SX.sym("p", len(parameters))
    constants, pool = np.flatnonzero(needed & ~varies & ~tape.mark(parameters)), ca.SX.zeros(len(tape.values))
    for nodes, leaves in ((constants, _numbers(values[constants])), (tape.variables, x), (parameters, p)):
        if nodes.size:
            pool.nz[nodes.tolist()] = leaves
    for group in only(needed, groups):
        pool.nz[group.nodes.tolist()] = _apply(group, pool, tape, externals, varies)
    return x, p, _gather(pool, outputs)


def term_sizes(tape: Tape, outputs: Indices) -> Array:
    """For outputs that do not vary: the sum of |v d(output)/dv| over the nodes v beneath each.

    Times the unit roundoff, this bounds an output's rounding error to first order.
    """
    groups, externals = tape.groups, Externals()
    needed = mark_operands(tape.mark(outputs), groups)
    errors, factors = ca.SX.sym("errors", np.count_nonzero(needed)), ca.SX.ones(len(tape.values))
    factors.nz[np.flatnonzero(needed).tolist()] = 1 + errors
    values = np.where(needed & ~tape.mark(tape.variables), tape.values, 0.0)
    pool = ca.densify(_numbers(values) * factors)
    for group in only(needed, groups):
        pool.nz[group.nodes.tolist()] = ca.densify(
            _apply(group, pool, tape, externals, needed) * _gather(factors, group.nodes)
        )
    # Forward mode would spread the NaN of one node, such as the exponent of a negative number, to the others.
    jacobian = ca.jacobian(_gather(pool, outputs), errors, {"allow_forward": False})
    terms = ca.Function("terms", [errors], [jacobian])(0)
    sizes = np.nan_to_num(np.abs(terms.nonzeros()), posinf=0.0)
    return np.bincount(np.array(terms.row(), dtype=np.intp), sizes, len(outputs)).astype(float)


def _numbers(values: Array) -> ca.SX:
    return ca.SX(ca.DM(values.tolist()))


def _apply(group: Group, pool: ca.SX, tape: Tape, externals: Externals, varies: Mask) -> ca.SX:
    if group.operation == CALL:
        operands = ca.reshape(_gather(pool, group.operands.ravel()), group.operands.T.shape)
        return externals.apply(
            [tape.calls[node] for node in group.nodes.tolist()], operands, varies[group.operands]
        )
    results = OPERATIONS[group.operation](*(_gather(pool, column) for column in group.operands.T))
    # Asking costs a fraction of what most calls into CasADi do, and a small model's build is all such calls.
    return results if results.is_dense() else ca.densify(results)


def _gather(pool: ca.SX, nodes: Indices | list[int]) -> ca.SX:
    entries = pool.nz[nodes if isinstance(nodes, list) else nodes.tolist()]
    # Indexing a pool of one node gives a row.
    return entries if entries.is_column() else entries.T
