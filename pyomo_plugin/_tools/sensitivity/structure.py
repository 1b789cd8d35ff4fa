"""Which bounds cannot matter to a sensitivity, because the equalities alone decide what they bound."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching

from lrambo_casadi._types import Mask


def has_freedom(pattern: sparse.spmatrix, is_equality: Mask) -> Mask:
    """For the variables and then the rows: whether the equalities leave it room to move.

    These variables are the underdetermined part of Dulmage and Mendelsohn: those that a maximum matching
    leaves without a row, and those whose row holds another such variable.
    """
    rows, n = sparse.csr_matrix(pattern), pattern.shape[1]
    equalities = rows[is_equality]
    partners = maximum_bipartite_matching(equalities, perm_type="column")
    entries, unmatched = equalities.tocoo(), np.setdiff1d(np.arange(n), partners)
    matched = partners[entries.row] >= 0
    # One more node leads to all the unmatched variables.
    sources = np.append(entries.col[matched], np.full(len(unmatched), n))
    targets = np.append(partners[entries.row[matched]], unmatched)
    graph = sparse.csr_matrix((np.ones(len(sources)), (sources, targets)), (n + 1, n + 1))
    free = np.isin(np.arange(n), breadth_first_order(graph, n, return_predecessors=False))
    return np.concatenate((free, rows @ free.astype(float) > 0))
