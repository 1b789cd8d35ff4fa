"""One template: differentiated as a scalar graph, and then applied to all its terms at once.

Each scalar operation becomes one operation on vectors. CasADi's `map` would pay for a call for each term.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from lrambo_casadi._problem.chain.vectorised import on_vectors

from ..external.calls import Externals
from ..folding import fold
from ..graph import build_graph
from ..writer import Writer
from .finder import CONSTANT, PARAMETER, VARIABLE, Instruction


class Vectorised:
    """`variables` and `parameters` hold a vector over the terms for each leaf, and so does every result.

    Derivatives come with the numbers of their leaves, and treat no two leaves as the same variable.
    """

    def __init__(
        self, instructions: list[Instruction], variables: list[ca.MX], parameters: list[ca.MX]
    ) -> None:
        self._leaves, self._count = [variables, parameters], variables[0].numel()
        self._x, self._p, self._value = _graph(instructions)

    def values(self) -> ca.MX:
        return self._on_vectors(ca.densify(self._value))[0]

    def slopes(self) -> list[tuple[int, ca.MX]]:
        gradient = ca.sparsify(ca.gradient(self._value, self._x))
        return list(zip(gradient.row(), self._on_vectors(gradient), strict=True))

    def curvatures(self, weights: ca.MX) -> list[tuple[int, int, ca.MX]]:
        """The upper triangle, times a weight for each term."""
        hessian = ca.sparsify(ca.triu(ca.hessian(self._value, self._x)[0]))
        weighted = [weights * entry for entry in self._on_vectors(hessian)]
        return list(zip(*hessian.sparsity().get_triplet(), weighted, strict=True))

    def _on_vectors(self, matrix: ca.SX) -> list[ca.MX]:
        function = ca.Function("template", [self._x, self._p], [matrix])
        return on_vectors(function, self._leaves, self._count)[0]


def _graph(instructions: list[Instruction]) -> tuple[ca.SX, ca.SX, ca.SX]:
    writer, externals = Writer(), Externals()
    nodes: list[int] = []
    for kind, content in instructions:
        if kind == VARIABLE:
            nodes.append(writer.add_variable())
        elif kind == PARAMETER:
            nodes.append(writer.add_parameter())
        elif kind == CONSTANT:
            nodes.append(writer.add_constant(content))
        else:
            nodes.append(writer.add_operation(kind, [nodes[place] for place in content]))
    tape = writer.tape()
    return build_graph(fold(tape, np.array(nodes[-1:]), externals), tape.parameters, externals, detach=False)
