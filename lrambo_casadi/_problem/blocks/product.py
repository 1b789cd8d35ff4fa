"""The product with a large constant matrix, which BLAS takes for many directions in one pass."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..._types import Array
from ..kernel import bind

FEWEST_ENTRIES = 30_000  # of a matrix whose product outweighs a call of Python


class Product:
    """vec(Y) -> vec(A Y), for a Y with so many columns."""

    def __init__(self, matrix: Array, columns: int) -> None:
        self._matrix = matrix
        self.outputs, self.inputs = (size * columns for size in matrix.shape)

    def move_to(self, point: Array) -> Array:
        return self.forward(point)

    def forward(self, seeds: Array) -> Array:
        return (seeds.reshape(-1, self._matrix.shape[1]) @ self._matrix.T).reshape(-1, self.outputs)

    def reverse(self, seeds: Array) -> Array:
        return (seeds.reshape(-1, self._matrix.shape[0]) @ self._matrix).reshape(-1, self.inputs)


def large_matrix(node: ca.MX) -> Array | None:
    """Its value, if it is a large dense constant."""
    if not (node.is_constant() and node.is_dense() and node.nnz() >= FEWEST_ENTRIES):
        return None
    entries = np.zeros(node.nnz())
    _buffer, evaluate = bind(ca.Function("constant", [], [node]), [], entries)  # `full` goes through a list.
    evaluate()
    return entries.reshape(node.shape, order="F")
