"""Which rows have inner products, found from sweeps. Rows far apart in that graph share one without error.

G is taken to be sparse but for a few long rows, and a few long columns of J such as a free final time. These
get sweeps of their own. The other rows are dealt into random colours: wherever the sum of a colour is zero,
no row of that colour is coupled. A few deals rule out nearly all pairs that are not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..._types import Array, Indices, Mask
from .gram import Gram

SEED = 0
LONG = 0.5  # share of the colours in which a long column has entries
LONG_ROW = 2  # times the colours of a deal: the pairs of a long row
CROWDED = 0.6  # share of nonzero sums beyond which a deal rules out too little
FALSE_PAIRS = 2.0  # that a row may expect to keep before the last deal
MISMATCH = 1e-8  # between G and its sums, over the lengths of the rows, that shows a pair to be missing


class Coupling:
    """`pairs` marks the entries of G that may be nonzero without the long columns."""

    def __init__(self, pairs: Mask, long_rows: Mask, long_columns: Indices) -> None:
        pairs = (pairs & pairs.T | np.eye(len(pairs), dtype=bool)) & ~long_rows & ~long_rows[:, None]
        self.pairs, self.long_rows, self._long_columns = csr_array(pairs), long_rows, long_columns
        self.colours = _colour(self.pairs)
        self.colours[long_rows] = self.colours.max() + 1 + np.arange(np.count_nonzero(long_rows))

    def sweeps(self, rows: Indices) -> int:
        """What `matrix` takes."""
        return 2 * len(np.unique(self.colours[rows])) + len(self._long_columns)

    def matrix(self, gram: Gram, rows: Indices) -> Array | None:
        """G on these rows. None if a pair was missed, because its product was zero at the time."""
        colours = np.unique(self.colours[rows], return_inverse=True)[1]
        sums = gram.without(self._long_columns).sums(rows, colours)[:, rows]
        i, j = self.pairs[rows][:, rows].nonzero()
        G = np.zeros((len(rows), len(rows)))
        G[i, j] = (sums[colours[i], j] + sums[colours[j], i]) / 2
        long = self.long_rows[rows]
        G[long] = sums[colours[long]]
        G[:, long] = G[long].T
        members = csr_array((np.ones(len(rows)), (colours, np.arange(len(rows)))))
        lengths = np.sqrt(np.abs(G.diagonal()))
        if np.count_nonzero(np.abs(members @ G - sums) > MISMATCH * np.outer(members @ lengths, lengths)):
            return None
        free = self._long_columns[gram.weights[self._long_columns] > 0]
        if len(free):
            columns = gram.columns(free)[:, rows]
            G += (columns.T * gram.weights[free]).dot(columns)
        return G


def find_coupling(gram: Gram, width: int, known: Coupling | None = None) -> Coupling | None:
    """Of all rows, through all variables. None if deals of `width` colours are too few."""
    rng, m = np.random.default_rng(SEED), len(gram.point.c)
    rows = np.arange(m)
    # Uneven weights and amounts keep the terms of a sum from cancelling.
    gram = replace(gram, weights=rng.uniform(1, 2, len(gram.weights)), amounts=rng.uniform(1, 2, m))
    blocks = gram.gradients(rows, rng.permutation(m) % width)
    reached = np.sum([np.count_nonzero(block, axis=0) for block in blocks], axis=0)
    long_columns = (reached > LONG * width).nonzero()[0]
    if len(long_columns) > width:
        return None
    gram = gram.without(long_columns)
    pairs, false_pairs = np.ones((m, m), dtype=bool), float(m)
    while false_pairs > FALSE_PAIRS:
        colours = rng.permutation(m) % width
        nonzero = gram.sums(rows, colours) != 0
        if nonzero.mean() > CROWDED:
            return None
        pairs &= nonzero[colours]
        false_pairs *= nonzero.mean() ** 2
    long_rows = np.count_nonzero(pairs & pairs.T, axis=1) > LONG_ROW * width
    # Under a colouring that these pairs allow, each sum shows one pair alone.
    colours = Coupling(pairs, long_rows, long_columns).colours
    pairs &= (gram.sums(rows, colours) != 0)[colours]
    if known is not None:
        pairs[known.pairs.nonzero()] = True
        long_rows |= known.long_rows
    return Coupling(pairs, long_rows, long_columns)


def _colour(pairs: csr_array) -> Indices:
    """Greedily, so that no row is coupled to two of one colour."""
    conflicts = pairs @ pairs
    colours = np.full(pairs.shape[0], -1)
    for row, others in enumerate(np.split(conflicts.indices, conflicts.indptr[1:-1])):
        taken = set(colours[others].tolist())
        colours[row] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    return colours
