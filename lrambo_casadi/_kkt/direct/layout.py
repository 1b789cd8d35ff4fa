"""Where the entries of [[b + H, J'], [J, -delta]] lie, and which of them a working set leaves out."""

from __future__ import annotations

import numpy as np

from ..._lazy import lazy
from ..._model import Pattern
from ..._sparse import Products
from ..._types import Array, Mask
from .libraries import Fill, Triangle


class Layout:
    """The upper triangle by columns. Each holds a row of H or of J, and then the diagonal.

    `order` takes the entries of H, those of J and the diagonal, laid end to end, to that triangle.
    """

    def __init__(self, jacobian: Pattern, hessian: Pattern | None) -> None:
        self.jacobian, self.products, n = jacobian, Products(jacobian), jacobian.n
        self.size = size = n + jacobian.m
        diagonal, below = np.arange(size), [] if hessian is None else [hessian]
        columns = np.concatenate((*(each.rows for each in below), n + jacobian.rows, diagonal))
        rows = np.concatenate((*(each.columns for each in below), jacobian.columns, diagonal))
        self.order = columns.argsort(kind="stable")
        self.upper = Triangle(size, rows[self.order], columns[self.order])
        self.diagonal_places = self.upper.starts[1:] - 1
        self.signs = np.where(diagonal < n, 1.0, -1.0)

    @lazy
    def fill(self) -> Fill:
        return Fill(self.upper)

    def spread(self, weights: Array) -> Array:
        """For each entry, the weight of its row times that of its column."""
        return weights[self.upper.rows] * weights[self.upper.columns]


class Selection:
    """A working set. The unknowns that it leaves out keep a pivot of 1 or -1, and no other entry."""

    def __init__(self, layout: Layout, free: Mask, rows: Mask) -> None:
        self._layout, self.key = layout, self.key_of(free, rows)
        chosen = np.concatenate((free, rows))
        self.included, masked = chosen.astype(float), (~chosen).nonzero()[0]
        self.masked_places, self.masked_pivots = layout.diagonal_places[masked], layout.signs[masked]
        self.fixed_entries = (~free)[layout.jacobian.columns].nonzero()[0]  # of J

    @staticmethod
    def key_of(free: Mask, rows: Mask) -> bytes:
        return free.tobytes() + rows.tobytes()

    @lazy
    def kept_entries(self) -> Array:
        return self._layout.spread(self.included)
