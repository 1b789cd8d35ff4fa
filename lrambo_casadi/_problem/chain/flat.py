"""The local derivatives of an SX graph: those of its elementary operations."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from ..._types import Array
from ..expressions import Setting
from .condense import Group, condense
from .first import Gradients
from .network import Terms, Unsuited
from .second import count_products
from .tape import Tape, read_tape

FEWEST_INSTRUCTIONS = 2000  # CasADi differentiates a smaller graph within NumPy's overhead
PRODUCTS_PER_INSTRUCTION = 16  # beyond which sweeps of the whole graph share more work


class Operations:
    """Raises Unsuited for a graph that is small, deep or dense, or holds an operation without a rule."""

    def __init__(self, nlp: ca.Function, setting: Setting) -> None:
        self.work = nlp.n_instructions()
        if self.work < FEWEST_INSTRUCTIONS or nlp.find_functions(0):
            raise Unsuited
        tape = read_tape(nlp)
        network, self._groups = condense(tape, nlp.nnz_in(0), nlp.nnz_out(1))
        self.gradients = Gradients(network, PRODUCTS_PER_INSTRUCTION * self.work)
        self._arguments_at = Arguments(nlp, tape, self._groups, setting)

    def weigh(self, x: Array) -> None:
        self._arguments, weights = self._arguments_at(x), self.gradients.network.weights
        for group, (a, b) in zip(self._groups, self._arguments, strict=True):
            for partial, edges in ((group.rule.a, group.edges_a), (group.rule.b, group.edges_b)):
                if partial is not None:
                    weights[edges] = partial(a, b)

    @property
    def has_cheap_terms(self) -> bool:
        return count_products(self.gradients, self.terms) <= PRODUCTS_PER_INSTRUCTION * self.work

    @cached_property
    def terms(self) -> Terms:
        parts = [np.zeros((3, 0), dtype=np.intp)]
        for group in self._groups:
            rule, a, b = group.rule, group.a, group.b
            for partial, left, right, is_square in (
                (rule.aa, a, a, 1),
                (rule.ab, a, b, 0),
                (rule.bb, b, b, 1),
            ):
                if partial is not None:
                    parts.append(np.stack((left, right, np.full(len(a), is_square))))
        lefts, rights, squares = np.concatenate(parts, axis=1)
        return Terms(lefts, rights, squares.astype(bool))

    def coefficients(self, adjoints: Array) -> Array:
        parts = [np.zeros(0)]
        for group, (a, b) in zip(self._groups, self._arguments, strict=True):
            rule, own = group.rule, adjoints.take(group.nodes)
            parts += [own * partial(a, b) for partial in (rule.aa, rule.ab, rule.bb) if partial is not None]
        return np.concatenate(parts)


class Arguments:
    """The values a and b of each group. CasADi computes them, so that they round as those of f and g do."""

    def __init__(self, nlp: ca.Function, tape: Tape, groups: list[Group], setting: Setting) -> None:
        needed = np.zeros(len(tape.kind), dtype=bool)
        for group in groups:
            needed[group.a] = needed[group.b] = True
        constants = np.flatnonzero(needed & (tape.kind == ca.OP_CONST))
        computed = np.flatnonzero(needed & (tape.kind != ca.OP_CONST) & (tape.kind != ca.OP_INPUT))
        self._parameters, self._constants = setting.parameters, tape.constant[constants]
        results = nlp.instructions_sx().nz[computed.tolist()] if len(computed) else ca.SX(0, 1)
        self._kernel = setting.at_points("values", ca.Function("nlp_arguments", nlp.sx_in(), [results]))
        place = tape.argument * nlp.nnz_in(0) + tape.entry
        place[np.concatenate((constants, computed))] = nlp.nnz_in() + np.arange(
            len(constants) + len(computed)
        )
        self._places = [
            (place[each.a], None if np.array_equal(each.a, each.b) else place[each.b]) for each in groups
        ]

    def __call__(self, x: Array) -> list[tuple[Array, Array]]:
        values = np.concatenate((x, self._parameters, self._constants, self._kernel.run(x)))
        return [
            (a := values.take(first), a if second is None else values.take(second))
            for first, second in self._places
        ]
