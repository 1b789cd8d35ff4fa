"""What a graph asks of the chain rule, and the counts by which it is preferred to CasADi's derivatives."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import casadi as ca

from ..._types import Array
from .first import FirstOrder
from .second import SecondOrder, Terms
from .tape import Unsuited

FEWEST_INSTRUCTIONS = 2000  # CasADi differentiates a smaller graph within NumPy's overhead
# Products of the Hessian for each instruction: so many cost no more than building the Jacobian did.
CHEAP_PRODUCTS = 16
PRODUCTS_PER_COLOUR = 2  # that take as long as an instruction's share of a sweep of CasADi's
MOST_PRODUCTS = 20_000_000  # unless they are cheap; each takes some 100 bytes during the build


class Chain:
    def __init__(self, first: FirstOrder) -> None:
        self.first, self._instructions = first, len(first.length)

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self.first)

    @property
    def has_cheap_hessian(self) -> bool:
        return self._terms.products <= CHEAP_PRODUCTS * self._instructions

    @cached_property
    def second(self) -> SecondOrder | None:
        """None where many nodes fill the same dense block, which sweeps do with less work."""
        terms = self._terms
        swept = PRODUCTS_PER_COLOUR * terms.least_colours * self._instructions
        suits = self.has_cheap_hessian or terms.products <= min(swept, MOST_PRODUCTS)
        return SecondOrder(self.first, terms) if suits else None


def chain_of(nlp: ca.Function, runner: Callable[[ca.Function], Callable[[Array], Array]]) -> Chain | None:
    """None for a graph that is not flat, or is small, deep, dense, or holds an operation without a rule."""
    if not nlp.is_a("SXFunction") or nlp.n_instructions() < FEWEST_INSTRUCTIONS or nlp.find_functions(0):
        return None
    try:
        return Chain(FirstOrder(nlp, runner))
    except Unsuited:
        return None
