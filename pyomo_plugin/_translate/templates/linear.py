"""Splits the outputs into their terms: each is a constant, plus multiples of variables and of other nodes."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from lrambo_casadi._problem.chain.network import ranges
from lrambo_casadi._types import Array, Indices

from ..folding import Folded
from ..tape import Group, joined
from .budget import Budget

SIGNS = {"+": (1.0,), "negate": (-1.0,), "-": (1.0, -1.0)}


def split_sums(folded: Folded, budget: Budget) -> tuple[csr_matrix, Array]:
    """Return the weights, with a row for each output and a column for each node, and the constants."""
    size, outputs = len(folded.tape.values), len(folded.outputs)
    starts, counts, operands, factors = _linear_edges(folded)
    rows, nodes, weights = np.arange(outputs), folded.outputs, np.ones(outputs)
    terms = []
    while nodes.size:
        lengths = counts[nodes]
        ends = lengths == 0
        terms.append((rows[ends], nodes[ends], weights[ends]))
        budget.spend(room=int(lengths.sum()))
        edges = ranges(starts[nodes], lengths)
        rows, nodes = np.repeat(rows, lengths), operands[edges]
        weights = np.repeat(weights, lengths) * factors[edges]
    rows, nodes, weights = map(np.concatenate, zip(*terms, strict=True))
    free, known = folded.varies[nodes], ~folded.varies[nodes]
    matrix = csr_matrix((weights[free], (rows[free], nodes[free])), shape=(outputs, size))
    matrix.eliminate_zeros()
    return matrix, np.bincount(
        rows[known], weights[known] * folded.tape.values[nodes[known]], outputs
    ).astype(float)


def _linear_edges(folded: Folded) -> tuple[Indices, Indices, Indices, Array]:
    """For each node, where its edges start and how many it has; for each edge, its operand and factor."""
    starts, counts = np.zeros((2, len(folded.tape.values)), dtype=np.intp)
    operands, factors, total = [], [np.zeros(0)], 0
    for group in folded.tape.groups:
        if (linear := _linear_part(group, folded)) is not None:
            nodes, read, weights = linear
            starts[nodes], counts[nodes] = total + read.shape[1] * np.arange(len(nodes)), read.shape[1]
            operands.append(read.ravel())
            factors.append(weights.ravel())
            total += read.size
    return starts, counts, joined(operands), np.concatenate(factors)


def _linear_part(group: Group, folded: Folded) -> tuple[Indices, Indices, Array] | None:
    operation, nodes, operands = group
    if operation in SIGNS:
        return nodes, operands, np.broadcast_to(SIGNS[operation], operands.shape)
    if operation not in ("*", "/"):
        return None
    other, scale = operands.T
    if operation == "*":
        swapped = folded.varies[scale]
        other, scale = np.where(swapped, scale, other), np.where(swapped, other, scale)
    linear = ~folded.varies[scale]
    factors = folded.tape.values[scale[linear]]
    return nodes[linear], other[linear, None], factors if operation == "*" else 1 / factors
