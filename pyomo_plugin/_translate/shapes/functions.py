"""One shape: differentiated as a scalar graph, and then applied to all its terms at once.

Each scalar operation becomes one operation on vectors. CasADi's `map` would pay for a call for each term.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..external.calls import Externals
from ..folding import fold
from ..graph import build_graph
from ..writer import Writer
from .finder import CONSTANT, PARAMETER, VARIABLE, Instruction


class Mapped:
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
        function = ca.Function("shape", [self._x, self._p], [matrix])
        work: dict[int, ca.MX] = {}
        entries: dict[int, ca.MX] = {}
        for step in range(function.n_instructions()):
            operation = function.instruction_id(step)
            read, written = function.instruction_input(step), function.instruction_output(step)
            if operation == ca.OP_OUTPUT:
                entry = work[read[0]]
                entries[written[1]] = ca.densify(ca.repmat(entry, self._count // entry.numel()))
            elif operation == ca.OP_INPUT:
                work[written[0]] = self._leaves[read[0]][read[1]]
            elif operation == ca.OP_CONST:
                work[written[0]] = ca.MX(function.instruction_constant(step))
            elif len(read) == 1:
                work[written[0]] = ca.MX.unary(operation, work[read[0]])
            else:
                work[written[0]] = ca.MX.binary(operation, work[read[0]], work[read[1]])
        return [entries[place] for place in range(matrix.nnz())]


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
