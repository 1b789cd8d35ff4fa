"""Choices that follow from sparsity and operation counts alone, so that a solve is repeatable."""

from __future__ import annotations

from .._limits import BYTES_PER_NUMBER, MAX_DENSE_BYTES, require_dense_storage
from .._model import Pattern
from .graph import Graph
from .sampling import sampled_column_length, sampled_row_length

MANY_ENTRIES = 100_000  # a smaller Jacobian is cheap however dense it is
MANY_SWEEPS = 32  # about what one semi-normal iteration takes
LARGE_PATTERN = 10_000_000  # entries; CasADi spells out those of a simulator, however few rows J has
SETUP_SWEEPS = 256  # what the first factor may take on top
SMALL_DENSE_WORK = 1_500_000  # flops of a dense factor that the overhead of a sparse one would outweigh
DENSE_SHARE = 0.25
NUMBERS_PER_ENTRY = 12  # its copies and indices, here and in CasADi


def estimated_entries(graph: Graph) -> float:
    """Those of J. A few dense rows escape the sample of rows, so a huge J has its columns sampled too."""
    if graph.known_entries is not None:
        return graph.known_entries
    if graph.n * graph.m < MANY_ENTRIES:
        return graph.n * graph.m
    entries = graph.m * sampled_row_length(graph.g, graph.x)
    return entries if _surely_fits(graph) else max(entries, graph.n * sampled_column_length(graph.nlp))


def jacobian_is_costly(graph: Graph, entries: float) -> bool:
    """Forward mode needs as many sweeps as a row has entries, and reverse mode as many as a column has."""
    if min(graph.n, graph.m) < MANY_SWEEPS:
        return False
    return entries >= max(MANY_ENTRIES, MANY_SWEEPS * max(graph.n, graph.m))


def suits_products(graph: Graph) -> bool:
    """Whether a simulator fills J, so that sweeps are the whole cost, and a Jacobian is dear."""
    if graph.has_given_jacobian or graph.simulator_entries < MANY_SWEEPS * max(graph.n, graph.m):
        return False
    return min(graph.n, graph.m) >= MANY_SWEEPS or graph.simulator_entries > LARGE_PATTERN


def sweeps_cost_more(graph: Graph, iterates: int) -> bool:
    """Whether this solve has taken more sweeps than a Jacobian at each iterate would, and J can be held."""
    return graph.sweeps() > SETUP_SWEEPS + (1 + iterates) * min(graph.n, graph.m) and _surely_fits(graph)


def _surely_fits(graph: Graph) -> bool:
    return NUMBERS_PER_ENTRY * BYTES_PER_NUMBER * graph.n * graph.m <= MAX_DENSE_BYTES


def require_entry_storage(entries: float) -> None:
    """Refuse a Jacobian that cannot be held."""
    what = f"kkt=direct with about {int(entries):,} entries in the Jacobian"
    require_dense_storage(NUMBERS_PER_ENTRY * int(entries), what, "kkt=seminormal, which stores none")


def suits_dense_algebra(pattern: Pattern) -> bool:
    """Small problems do, and so do well-filled Jacobians with no more rows than columns."""
    n, m = pattern.n, pattern.m
    small = m * m * max(n, m) <= SMALL_DENSE_WORK
    return small or (m <= n and len(pattern.rows) >= DENSE_SHARE * m * n)
