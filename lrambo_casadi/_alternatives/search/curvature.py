"""Hessian-vector products of the Lagrangian, which only the primal-dual merit function asks for."""

from __future__ import annotations

import numpy as np

from ..._model import Model
from ..._problem.graph import Graph
from ..._types import Array


class LagrangianCurvature:
    """Follows the scales of the model. Raises ValueError for a graph without second derivatives."""

    def __init__(self, graph: Graph, model: Model) -> None:
        self._model = model
        try:
            self._kernel = graph.second_order()
        except RuntimeError as error:
            raise ValueError(
                "lrambo: merit=primal_dual needs Hessian-vector products, and CasADi cannot differentiate "
                "this model twice. Use merit=augmented_lagrangian or merit=l1."
            ) from error

    def __call__(self, x: Array, y: Array, d: Array) -> tuple[Array, Array]:
        scales = self._model.scales
        self._kernel.inputs[2][0] = np.concatenate(
            ([scales.objective], scales.rows * y, d / scales.variables)
        )
        gradient, product = self._kernel.run(x / scales.variables).reshape(2, -1) / scales.variables
        return gradient, product
