"""The Gram matrix G = J diag(weights) J' of the rows, as far as pairs of sweeps show it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._model import BLOCK_WIDTH, Evaluation
from ..._types import Array, Indices
from ..blocks import unit_vectors


@dataclass(slots=True)
class Gram:
    """Rows with the same `colour` share a sweep. Colours count from 0, and results hold one per row."""

    point: Evaluation
    weights: Array
    check_limits: Callable[[], None]
    amounts: Array | None = None  # by which each row counts in a sum, if not by 1

    def gradients(self, rows: Indices, colours: Indices) -> Iterator[Array]:
        """In blocks: the sum of the rows of J that have each colour."""
        count = colours.max() + 1
        for start in range(0, count, BLOCK_WIDTH):
            self.check_limits()
            seeds = np.zeros((min(BLOCK_WIDTH, count - start), len(self.point.c)))
            chosen = (start <= colours) & (colours < start + BLOCK_WIDTH)
            seeds[colours[chosen] - start, rows[chosen]] = 1.0
            yield self.point.reverse(seeds if self.amounts is None else seeds * self.amounts)

    def times(self, gradients: Array) -> Array:
        return self.point.forward(gradients * self.weights)

    def sums(self, rows: Indices, colours: Indices) -> Array:
        """The sum of the rows of G that have each colour."""
        return np.concatenate([self.times(block) for block in self.gradients(rows, colours)])

    def without(self, variables: Indices) -> Gram:
        weights = self.weights.copy()
        weights[variables] = 0.0
        return replace(self, weights=weights)

    def scaled_columns(self, rows: Indices) -> Iterator[Array]:
        """In blocks, the X with G = X'X on these rows, at a forward sweep for each weighted variable."""
        variables = self.weights.nonzero()[0]
        for some in np.split(variables, range(BLOCK_WIDTH, len(variables), BLOCK_WIDTH)):
            self.check_limits()
            yield self.columns(some)[:, rows] * np.sqrt(self.weights[some])[:, None]

    def columns(self, variables: Indices) -> Array:
        """These columns of J, one per row."""
        blocks = np.split(variables, range(BLOCK_WIDTH, len(variables), BLOCK_WIDTH))
        return np.concatenate([self.point.forward(unit_vectors(some, len(self.weights))) for some in blocks])
