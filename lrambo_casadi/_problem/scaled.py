"""What the two kinds of model share: a graph, the scales on top of it, and the fixed variables."""

from __future__ import annotations

import numpy as np

from .._model import Scales
from .._types import Array, Indices
from .._vectors import same
from .graph import Graph

UNSET = Scales.none(0, 0)


class ScaledModel:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.n, self.m = graph, graph.n, graph.m
        self.has_objective = graph.has_objective
        self.scales, self.fixed, self.movable = UNSET, np.zeros(0, dtype=np.intp), np.ones(self.n)

    def restart(self, scales: Scales, fixed: Indices) -> None:
        """`fixed` lists the variables that cannot move. Derivatives with respect to them need not exist."""
        if not same(fixed, self.fixed):
            self.fixed, self.movable = fixed, np.ones(self.n)
            self.movable[fixed] = 0.0
        if scales is not self.scales:
            self._set_scales(scales)

    def unscaled(self, x: Array) -> Array:
        return x * self.sizes if self.scales.of_variables else x

    def _set_scales(self, scales: Scales) -> None:
        self.scales, self.sizes = scales, 1 / scales.variables
        self.value_scales = np.concatenate(([scales.objective], scales.rows))
