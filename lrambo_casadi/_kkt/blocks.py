"""Blocks of directions for vector-mode sweeps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._model import BLOCK_WIDTH, Evaluation
from .._types import Array, Indices


def unit_vectors(indices: Indices, size: int) -> Array:
    block = np.zeros((len(indices), size))
    block[np.arange(len(indices)), indices] = 1.0
    return block


def row_gradients(point: Evaluation, rows: Indices, check_limits: Callable[[], None]) -> Array:
    """These rows of J, by one reverse sweep each."""
    gradients = np.empty((len(rows), len(point.x)))
    for start in range(0, len(rows), BLOCK_WIDTH):
        check_limits()
        some = slice(start, start + BLOCK_WIDTH)
        gradients[some] = point.reverse(unit_vectors(rows[some], len(point.c)))
    return gradients
