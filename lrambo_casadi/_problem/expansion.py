"""Turn an MX graph into an SX graph where its nodes are so small that their overhead is most of the work."""

from __future__ import annotations

import casadi as ca

from .._native.parts import ELEMENTWISE, GRAPHS, LOOP, STRUCTURAL, codes, kinds_of, parts_of
from .operations import MATRIX_NODE, size_of

# Left out are those that expansion drops, as assertions, and those that it computes otherwise, as solves.
EXPANDABLE = ELEMENTWISE | STRUCTURAL | codes("FMIN FMAX ERFINV MTIMES DOT BILIN RANK1 NORMF")
FEWEST_NODES = 30  # of the graph itself
# Work in units of a node's overhead, up to which the expanded graph is quicker to build. It is less with
# calls, since a Function that is called many times need be differentiated only once.
WORK_PER_NODE, WORK_PER_NODE_WITH_CALLS = 8, 2


def expanded(function: ca.Function) -> ca.Function:
    """The Function itself, unless expansion pays and keeps its meaning."""
    if not function.is_a("MXFunction") or function.n_instructions() < FEWEST_NODES:
        return function
    share = WORK_PER_NODE_WITH_CALLS if function.find_functions(0) else WORK_PER_NODE
    pays = size_of(function).work <= share * MATRIX_NODE * function.n_instructions()
    return function.expand() if pays and is_plain(function) else function


def is_plain(function: ca.Function) -> bool:
    """Whether it, and all that it calls, is arithmetic that has no derivatives of the user's own."""
    return all(
        part.class_name() == LOOP
        or (part.class_name() in GRAPHS and not _has_own_derivatives(part) and _is_arithmetic(part))
        for part in parts_of(function)
    )


def _is_arithmetic(part: ca.Function) -> bool:
    return part.is_a("SXFunction") or EXPANDABLE.issuperset(kinds_of(part))


def _has_own_derivatives(part: ca.Function) -> bool:
    if not all(part.is_diff_in() + part.is_diff_out()):
        return True
    # The cache also holds what CasADi has derived so far, and a reloaded copy only what the user gave.
    try:
        derived = any(each.class_name() != LOOP for each in part.cache().values())
        return derived and bool(ca.Function.deserialize(part.serialize()).cache())
    except RuntimeError:
        return True
