"""Choices that follow from sparsity and operation counts alone, so that a solve is repeatable."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._model import Pattern
from .graph import Graph

SAMPLED_ROWS = 8
MANY_ENTRIES = 100_000  # a smaller Jacobian is cheap however dense it is
MANY_SWEEPS = 32  # about what one semi-normal iteration takes
SMALL_DENSE_WORK = 1_500_000  # flops of a dense factor that the overhead of a sparse one would outweigh
DENSE_SHARE = 0.25


def jacobian_is_costly(graph: Graph) -> bool:
    """Whether J takes many sweeps in both modes, judged from a few rows since the whole pattern may be huge.

    Forward mode needs at least as many sweeps as a row has entries, and reverse mode as many as a column has.
    """
    n, m = graph.n, graph.m
    if n * m < MANY_ENTRIES or min(n, m) < MANY_SWEEPS:
        return False
    sample = np.linspace(0, m - 1, SAMPLED_ROWS).astype(int).tolist()
    row_length = float(np.median(np.diff(ca.jacobian_sparsity(graph.g[sample], graph.x).T.colind())))
    column_length = row_length * m / n
    return row_length * m >= MANY_ENTRIES and min(row_length, column_length) >= MANY_SWEEPS


def suits_dense_algebra(pattern: Pattern) -> bool:
    """Small problems do, and so do well-filled Jacobians with no more rows than columns."""
    n, m = pattern.n, pattern.m
    small = m * m * max(n, m) <= SMALL_DENSE_WORK
    return small or (m <= n and len(pattern.rows) >= DENSE_SHARE * m * n)
