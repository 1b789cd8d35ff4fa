"""Records Pyomo expressions on a tape. A shared node is recorded once."""

from __future__ import annotations

import itertools
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import relational_expr
from pyomo.core.expr.numvalue import value

from lrambo_casadi._problem.chain.network import ranges
from lrambo_casadi._types import Indices, Mask

from .kinds import CODES, FIRST_INNER, KINDS, NAMED, NUMBER, OTHER_LEAF, VARIABLE, VARIES
from .operations import CALL, UNARY_FUNCTIONS
from .refusals import UnsupportedModelError, refusal
from .tape import Group, Tape
from .walk import Nodes, walk


class Recording(NamedTuple):
    """`outputs` are the nodes of the expressions. `variables` lists the free ones, in the tape's order."""

    tape: Tape
    outputs: Indices
    variables: list[Any]
    fixed_variables: list[Any]


def record(expressions: list[Any], components: list[Any]) -> Recording:
    """Parameters and fixed variables become parameters. Messages name an expression's component."""
    nodes = walk(expressions)
    objects, codes, owners = nodes.objects, nodes.codes, nodes.owners

    def of_kind(kind: str) -> Indices:
        found = np.flatnonzero(codes == CODES[kind])
        return found[np.argsort(owners[found], kind="stable")]

    variables, varying = of_kind(VARIABLE), of_kind(VARIES)
    is_fixed = _fixed(objects[variables].tolist())
    free, fixed = variables[~is_fixed], variables[is_fixed]
    parameters, numbers = np.concatenate((fixed, of_kind(OTHER_LEAF))), np.flatnonzero(codes == CODES[NUMBER])
    values = np.full(len(codes), np.nan)
    values[numbers] = objects[numbers]
    values[parameters] = [_value(objects[node], components[owners[node]]) for node in parameters.tolist()]
    codes[varying] = [CODES[_operation(objects[node], components[owners[node]])] for node in varying.tolist()]
    empty = (codes > FIRST_INNER) & (codes != CODES[CALL]) & (nodes.counts == 0)
    codes[empty], values[empty] = CODES[NUMBER], 0.0

    groups, outputs = _groups(nodes, components)
    tape = Tape(groups, free, parameters, values, nodes.calls)
    return Recording(tape, outputs, objects[free].tolist(), objects[fixed].tolist())


def _groups(nodes: Nodes, components: list[Any]) -> tuple[list[Group], Indices]:
    """The operations, and the nodes of the expressions, with the named ones taken out."""
    codes, counts, starts = nodes.codes, nodes.counts, np.cumsum(nodes.counts) - nodes.counts
    stands_for, named = np.arange(len(codes)), np.flatnonzero(codes == CODES[NAMED])
    stands_for[named] = nodes.operands[starts[named]]
    for _ in range(len(named).bit_length()):
        stands_for[named] = stands_for[stands_for[named]]
    operands = stands_for[nodes.operands]
    depths = _depths(codes >= FIRST_INNER, counts, operands)
    for node in np.flatnonzero(depths < 0)[:1]:
        owner = components[nodes.owners[node]]
        raise ValueError(f"lrambo: '{owner.name}' is or uses a named expression that contains itself.")
    inner = np.flatnonzero(codes > FIRST_INNER)
    keys = (depths[inner] * len(KINDS) + codes[inner]) * (counts.max() + 1) + counts[inner]
    order = np.argsort(keys, kind="stable")
    inner, cuts = inner[order], np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
    groups = []
    for start, end in itertools.pairwise(cuts.tolist()):
        alike, first = inner[start:end], inner[start]
        groups.append(
            Group(KINDS[codes[first]], alike, operands[starts[alike, None] + np.arange(counts[first])])
        )
    return groups, stands_for[nodes.roots]


def _depths(is_inner: Mask, counts: Indices, operands: Indices) -> Indices:
    """Each is above those of the node's operands, or -1 if there is a cycle beneath it (Kahn's algorithm)."""
    size, waits = len(counts), is_inner[operands]
    readers, read = np.repeat(np.arange(size), counts)[waits], operands[waits]
    waiting, reader_counts = np.bincount(readers, minlength=size), np.bincount(read, minlength=size)
    readers, starts = readers[np.argsort(read, kind="stable")], np.cumsum(reader_counts) - reader_counts
    depths, ready, depth = np.where(is_inner, -1, 0), np.flatnonzero(is_inner & (waiting == 0)), 1
    while ready.size:
        depths[ready], depth = depth, depth + 1
        reached, times = np.unique(readers[ranges(starts[ready], reader_counts[ready])], return_counts=True)
        waiting[reached] -= times
        ready = reached[waiting[reached] == 0]
    return depths


def _fixed(variables: list[Any]) -> Mask:
    types = list(map(attrgetter("ctype"), variables))
    for kind in set(types):
        if kind.__name__ == "DerivativeVar":
            raise refusal(variables[types.index(kind)], "DerivativeVar")
    return np.fromiter(map(attrgetter("fixed"), variables), bool, len(variables))


def _value(leaf: Any, owner: Any) -> float:
    if leaf is None:
        raise ValueError(f"lrambo: '{owner.name}' is or uses a named expression that was never set.")
    if hasattr(leaf, "is_fixed") and not leaf.is_fixed():
        raise _unsupported(f"'{leaf}', a {type(leaf).__name__}", owner)
    number = value(leaf, exception=False)
    if number is None:
        raise ValueError(f"lrambo: '{leaf}', which is constant in '{owner.name}', has no value. Set one.")
    return float(number)


def _operation(node: Any, owner: Any) -> str:
    if isinstance(node, relational_expr.RangedExpression):
        return " ".join("<" if strict else "<=" for strict in node.strict)
    if isinstance(node, relational_expr.InequalityExpression):
        return "<" if node.strict else "<="
    name = node.getname()
    if name not in UNARY_FUNCTIONS:
        raise _unsupported(f"the function '{name}'", owner)
    return name


def _unsupported(what: str, owner: Any) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"lrambo: '{owner.name}' uses {what}, which cannot be translated. Rewrite it in algebraic form."
    )
