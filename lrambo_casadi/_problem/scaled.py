"""What the two kinds of model share: a graph, the scales on top of it, and the fixed variables."""

from __future__ import annotations

import numpy as np

from .._model import Scales
from .._types import Indices
from .graph import Graph


class ScaledModel:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.n, self.m = graph, graph.n, graph.m
        self.has_objective = graph.has_objective

    def restart(self, scales: Scales, fixed: Indices) -> None:
        """`fixed` lists the variables that cannot move. Derivatives with respect to them need not exist."""
        self.fixed, self.movable = fixed, np.ones(self.n)
        self.movable[fixed] = 0.0
        self._set_scales(scales)

    def _set_scales(self, scales: Scales) -> None:
        self.scales, self.sizes = scales, 1 / scales.variables
        self.scales_variables = bool(np.count_nonzero(self.sizes != 1))
        self.value_scales = np.concatenate(([scales.objective], scales.rows))
