"""Matrices by the chain rule, and the counts by which they are preferred to CasADi's."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..._lazy import lazy
from ..._model import Pattern
from ..._types import Array
from ..expressions import Expressions, Setting
from ..kernel import ArrayKernel
from ..matrices import Matrices, Runnable
from ..symbolic import Derivatives, SymbolicMatrices
from .first import Gradients
from .flat import Operations
from .network import Terms, unless_unsuited
from .second import HessianSum, count_products
from .stages import Calls

PRODUCTS_PER_COLOUR = 2  # that take as long as an instruction's share of a sweep of CasADi's
MOST_PRODUCTS = 20_000_000  # unless they are cheap; each takes some 100 bytes during the build


class LocalDerivatives(Protocol):
    gradients: Gradients
    work: float  # of one evaluation of the model

    def weigh(self, x: Array) -> None:
        """Set the weights of the network."""

    @property
    def has_cheap_terms(self) -> bool: ...

    @property
    def terms(self) -> Terms: ...

    def coefficients(self, adjoints: Array) -> Array:
        """Those of the terms, at the point that was weighed last."""


def cheapest_matrices(model: Expressions, symbolic: Matrices, may_lift: bool = True) -> Matrices:
    parts = model.setting.for_parts()
    with unless_unsuited():
        if model.is_scalar:
            return ChainMatrices(Operations(model.nlp, parts), model.setting, symbolic)
        if may_lift and model.nlp.is_a("MXFunction"):
            return ChainMatrices(Calls(model, parts, _of_outer_graph), model.setting, symbolic)
    return symbolic


def _of_outer_graph(outer: Expressions) -> Matrices:
    return cheapest_matrices(outer, SymbolicMatrices(outer, Derivatives()), may_lift=False)


class ChainMatrices:
    def __init__(self, local: LocalDerivatives, setting: Setting, symbolic: Matrices) -> None:
        self._local, self._gradients, self._setting, self._symbolic = (
            local,
            local.gradients,
            setting,
            symbolic,
        )
        self.pattern = local.gradients.pattern
        self.known_entries = len(self.pattern.rows)
        self.first_order = ArrayKernel(self._first, 0, setting.meters.get("jacobian"))
        self._point: tuple[int, bytes] | None = None

    def _move_to(self, x: Array) -> None:
        point = self._setting.era.number, x.tobytes() + self._setting.parameters.tobytes()
        if point != self._point:
            self._point = None  # in case of an interrupt
            self._local.weigh(x)
            self._gradients.update()
            self._point = point

    def _first(self, x: Array, seeds: Array) -> Array:
        self._move_to(x)
        return self._gradients.of_outputs()

    @lazy
    def has_cheap_hessian(self) -> bool:
        return self._local.has_cheap_terms

    @lazy
    def hessian(self) -> tuple[Runnable, Pattern]:
        """Where many nodes fill the same dense block, sweeps do it with less work."""
        local, gradients, terms = self._local, self._gradients, self._local.terms
        colours = np.minimum(gradients.length[terms.left], gradients.length[terms.right]).max(initial=1)
        allowed = min(PRODUCTS_PER_COLOUR * float(colours) * local.work, MOST_PRODUCTS)
        if count_products(gradients, terms) > allowed and not self.has_cheap_hessian:
            return self._symbolic.hessian
        total = HessianSum(gradients, terms)

        def second(x: Array, weights: Array) -> Array:
            self._move_to(x)
            return total.entries(local.coefficients(total.adjoints(weights)))

        return ArrayKernel(second, 1 + self.pattern.m, self._setting.meters.get("hessian")), total.pattern
