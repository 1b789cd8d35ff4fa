"""A tape as a CasADi graph, built by one vector operation for each group."""

from __future__ import annotations

import casadi as ca
import numpy as np

from lrambo_casadi._types import Array, Indices, Mask

from .external.calls import Externals
from .operations import CALL, OPERATIONS
from .tape import Group, Tape, mark_operands, mark_readers


def build_graph(tape: Tape, outputs: list[int], externals: Externals) -> tuple[ca.SX, ca.SX, Mask]:
    """Return the variables, the outputs, and which outputs vary."""
    groups = tape.groups()
    needed, varies = (
        mark_operands(tape.mark(outputs), groups),
        mark_readers(tape.mark(tape.variables), groups),
    )
    x, pool = ca.SX.sym("x", len(tape.variables)), _pool_of_constants(tape)
    if tape.variables:
        pool.nz[tape.variables] = x
    for group in _only(needed, groups):
        pool.nz[group.nodes.tolist()] = _apply(group, pool, tape, externals, varies)
    results, varies = _gather(pool, outputs), varies[outputs]
    # A factor of zero or a constant condition makes CasADi drop the variables.
    varies[varies] = [
        not each.is_constant() for each in results[np.flatnonzero(varies).tolist(), 0].nonzeros()
    ]
    return x, results, varies


def term_sizes(tape: Tape, outputs: list[int]) -> Array:
    """For outputs that do not vary: the sum of |v d(output)/dv| over the nodes v beneath each.

    Times the unit roundoff, this bounds an output's rounding error to first order.
    """
    groups, externals = tape.groups(), Externals()
    needed = mark_operands(tape.mark(outputs), groups)
    errors, factors = ca.SX.sym("errors", np.count_nonzero(needed)), ca.SX.ones(len(tape))
    factors.nz[np.flatnonzero(needed).tolist()] = 1 + errors
    pool = ca.densify(_pool_of_constants(tape) * factors)
    for group in _only(needed, groups):
        pool.nz[group.nodes.tolist()] = ca.densify(
            _apply(group, pool, tape, externals, needed) * _gather(factors, group.nodes)
        )
    # Forward mode would spread the NaN of one node, such as the exponent of a negative number, to the others.
    jacobian = ca.jacobian(_gather(pool, outputs), errors, {"allow_forward": False})
    terms = ca.Function("terms", [errors], [jacobian])(0)
    sizes = np.nan_to_num(np.abs(terms.nonzeros()), posinf=0.0)
    return np.bincount(np.array(terms.row(), dtype=np.intp), sizes, len(outputs)).astype(float)


def _pool_of_constants(tape: Tape) -> ca.SX:
    pool = ca.SX.zeros(len(tape))
    if tape.constants:
        pool.nz[list(tape.constants.values())] = ca.SX(ca.DM(list(tape.constants)))
    return pool


def _only(needed: Mask, groups: list[Group]) -> list[Group]:
    kept = []
    for operation, nodes, operands in groups:
        rows = needed[nodes]
        if rows.any():
            kept.append(Group(operation, nodes[rows], operands[rows]))
    return kept


def _apply(group: Group, pool: ca.SX, tape: Tape, externals: Externals, varies: Mask) -> ca.SX:
    if group.operation == CALL:
        operands = ca.reshape(_gather(pool, group.operands.ravel()), group.operands.T.shape)
        return externals.apply(
            [tape.calls[node] for node in group.nodes.tolist()], operands, varies[group.operands]
        )
    return ca.densify(OPERATIONS[group.operation](*(_gather(pool, column) for column in group.operands.T)))


def _gather(pool: ca.SX, nodes: Indices | list[int]) -> ca.SX:
    # Indexing a pool of one node gives a row.
    return ca.vec(pool.nz[nodes if isinstance(nodes, list) else nodes.tolist()])
