"""A graph as the chain rule sees it: a node's gradient is the weighted sum of its children's."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..._types import Array, Indices, Mask
from ..kernel import pass_on_interrupt


class Unsuited(Exception):
    """CasADi's own derivatives serve this graph better."""


@contextmanager
def unless_unsuited() -> Iterator[None]:
    """Also leaves the block where CasADi refuses a rewriting, since the graph as it is may still serve."""
    try:
        yield
    except Unsuited:
        pass
    except RuntimeError as error:
        pass_on_interrupt(error)


@dataclass(frozen=True)
class Network:
    """Edge e leads from `child[e]` to `parent[e]`. The weights of the first `constant_edges` never change."""

    n: int
    m: int
    nodes: int
    variables: Indices  # nodes
    variable_columns: Indices
    outputs: Indices  # the nodes of f and then of g, in rising order
    output_rows: Indices  # 0 for f, and from 1 on for g
    parent: Indices
    child: Indices
    weights: Array
    constant_edges: int
    levels: list[Indices]  # edges, so that a child is complete before its parents; the last has the outputs'


@dataclass(frozen=True)
class Terms:
    """Each multiplies the gradients l and r of two nodes, to l r' + r l', or to l l' if it is a square."""

    left: Indices
    right: Indices
    is_square: Mask


def ranges(starts: Indices, lengths: Indices) -> Indices:
    """Those ranges, end to end."""
    offsets = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
    return offsets + np.arange(len(offsets))


def grouped(keys: Indices) -> tuple[Indices, Indices, Indices]:
    """The distinct keys, the order that sorts all keys, and in that order the place of each among the
    distinct ones. Fast on sorted runs."""
    order = np.argsort(keys, kind="stable")
    ordered, is_new = keys[order], np.ones(len(keys), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    return ordered[is_new], order, np.cumsum(is_new) - 1


def sums(targets: Indices, terms: Array, count: int) -> Array:
    return np.bincount(targets, terms, count).astype(float, copy=False)  # Without terms, it gives integers.
