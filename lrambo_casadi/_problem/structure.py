"""Choices that follow from sparsity and operation counts alone, so that a solve is repeatable."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._limits import BYTES_PER_NUMBER, MAX_DENSE_BYTES, require_dense_storage
from .._model import Pattern
from .graph import Graph

SAMPLED_ROWS = 8
MANY_ENTRIES = 100_000  # a smaller Jacobian is cheap however dense it is
MANY_SWEEPS = 32  # about what one semi-normal iteration takes
SETUP_SWEEPS = 256  # what the first factor may take on top
SMALL_DENSE_WORK = 1_500_000  # flops of a dense factor that the overhead of a sparse one would outweigh
DENSE_SHARE = 0.25
NUMBERS_PER_ENTRY = 12  # its copies and indices, here and in CasADi


def estimated_entries(graph: Graph) -> float:
    """Those of J, judged from a few rows since the whole pattern may be huge."""
    if graph.n * graph.m < MANY_ENTRIES:
        return graph.n * graph.m
    sample = np.linspace(0, graph.m - 1, min(graph.m, SAMPLED_ROWS)).astype(int).tolist()
    return graph.m * float(np.median(np.diff(ca.jacobian_sparsity(graph.g[sample], graph.x).T.colind())))


def jacobian_is_costly(graph: Graph) -> bool:
    """Forward mode needs as many sweeps as a row has entries, and reverse mode as many as a column has."""
    if min(graph.n, graph.m) < MANY_SWEEPS:
        return False
    return estimated_entries(graph) >= max(MANY_ENTRIES, MANY_SWEEPS * max(graph.n, graph.m))


def sweeps_cost_more(graph: Graph, iterates: int) -> bool:
    """Whether this solve has taken more sweeps than a Jacobian at each iterate would, and J can be held."""
    sweeps = graph.meters["forward"].sweeps + graph.meters["reverse"].sweeps
    return sweeps > SETUP_SWEEPS + (1 + iterates) * min(graph.n, graph.m) and _surely_fits(graph)


def _surely_fits(graph: Graph) -> bool:
    return NUMBERS_PER_ENTRY * BYTES_PER_NUMBER * graph.n * graph.m <= MAX_DENSE_BYTES


def require_entry_storage(graph: Graph) -> None:
    """Refuse a Jacobian that cannot be held."""
    if not _surely_fits(graph):
        entries = int(estimated_entries(graph))
        what = f"kkt=direct with about {entries:,} entries in the Jacobian"
        require_dense_storage(NUMBERS_PER_ENTRY * entries, what, "kkt=seminormal, which stores none")


def suits_dense_algebra(pattern: Pattern) -> bool:
    """Small problems do, and so do well-filled Jacobians with no more rows than columns."""
    n, m = pattern.n, pattern.m
    small = m * m * max(n, m) <= SMALL_DENSE_WORK
    return small or (m <= n and len(pattern.rows) >= DENSE_SHARE * m * n)
