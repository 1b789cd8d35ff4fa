"""A value of `kkt`, with the model and the parts that carry it out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._driver.start import Start
from .._hessian.limited import LimitedMemory
from .._kkt.base import KKTSolver
from .._kkt.direct.solver import DirectSolver
from .._kkt.seminormal import bennett
from .._kkt.seminormal.mixed import MixedMatrices
from .._kkt.seminormal.solver import SeminormalSolver, factor_fits, require_factor_storage
from .._kkt.stored.approximation import require_row_storage, rows_fit
from .._kkt.stored.choice import ChosenSolver
from .._kkt.stored.solver import StoredSolver
from .._limits import Clock
from .._model import Scales
from .._options.declaration import Options
from .._phases.parts import Parts
from .._problem.graph import Graph
from .._problem.jacobian import JacobianModel
from .._problem.products import ProductModel
from .._problem.structure import (
    jacobian_is_costly,
    require_entry_storage,
    suits_dense_algebra,
    suits_products,
)
from .._scaling.scaler import Scaler
from .curvature import ChosenHessian, Exact


def first_choice(graph: Graph, options: Options, entries: Callable[[], float]) -> str:
    """`entries` estimates those of the Jacobian."""
    if options.kkt != "auto":
        return options.kkt
    if suits_products(graph):
        return "seminormal"
    costly = factor_fits(graph.m) and not graph.has_given_jacobian and jacobian_is_costly(graph, entries())
    return "seminormal" if costly else "direct"


def require_storage(options: Options, n: int, m: int, working_rows: int) -> None:
    if options.names_alternative:
        from .._alternatives import choose

        choose.require_storage(options, n, m, working_rows)


class Method:
    def __init__(
        self, name: str, graph: Graph, options: Options, clock: Clock, entries: Callable[[], float]
    ) -> None:
        self._name, self._options = name, options
        self.model: JacobianModel | ProductModel
        self._chosen: ChosenHessian | None = None
        self._direct: DirectSolver | None = None
        self._choice: ChosenSolver | None = None
        self.may_hand_over = options.kkt == "auto" and name == "seminormal" and not suits_products(graph)
        limited = LimitedMemory(graph.n, options.memory, options.hessian != "lbfgs")
        if name == "direct":
            require_entry_storage(entries())
            dense = suits_dense_algebra(graph.pattern)
            self.model, kkt = JacobianModel(graph, dense), DirectSolver(graph.pattern, dense, clock.check)
            self._direct = kkt
            if options.hessian in ("auto", "exact"):
                exact = Exact(graph, self.model, kkt, clock)
                self._chosen = ChosenHessian(limited, exact, kkt, named=options.hessian == "exact")
            self.parts = Parts(self._chosen or limited, kkt)
        else:
            self.model = ProductModel(graph)
            self.parts = Parts(limited, self._from_products(graph, clock))
        if options.names_alternative:
            from .._alternatives import choose

            self.parts = choose.with_alternatives(self.parts, options, name, graph, self.model, clock)
        self.scaler = Scaler(self.model, options.scaling, clock.check)

    def _from_products(self, graph: Graph, clock: Clock) -> KKTSolver:
        if self._name == "stored":
            return StoredSolver(graph.n, graph.m, clock.check)
        # Stabilisation costs an easy solve some iterations, and a hard one may go over to `direct` instead.
        seminormal = SeminormalSolver(bennett, MixedMatrices, clock.check, not self.may_hand_over)
        if self._options.kkt == "auto" and suits_products(graph) and rows_fit(graph.n, graph.m):
            self._choice = ChosenSolver(seminormal, StoredSolver(graph.n, graph.m, clock.check), graph.sweeps)
        return self._choice or seminormal

    @property
    def name(self) -> str:
        """The value of `kkt` in use."""
        return "stored" if self._choice is not None and self._choice.is_stored else self._name

    @property
    def hessian(self) -> str:
        """The model in use."""
        if self._chosen is not None and self._chosen.is_exact:
            return "exact"
        return "lsr1" if self._options.hessian == "auto" else self._options.hessian

    def release(self) -> None:
        if self._direct is not None:
            self._direct.release()

    def scales_for(self, units: Scales, sized: bool, resume: bool) -> Scales:
        if resume:
            return self.model.scales
        last = self.model.scales
        kept = sized and last.variables is not units.variables
        return replace(units, variables=last.variables, origin=last.origin) if kept else units

    def prepare(self, start: Start, announce: Callable[[str], None]) -> None:
        """Refuse a factor that the equalities alone make too large."""
        bounds = start.bounds
        fixed = ~bounds.inequality
        equalities = int(np.count_nonzero(fixed[bounds.n :]))
        if self._name == "seminormal":
            require_factor_storage(equalities)
        if self._name == "stored":
            require_row_storage(bounds.n, equalities)
        if self._choice is not None:
            self._choice.announce = announce
            if not start.resume:
                self._choice.begin()
        require_storage(self._options, bounds.n, bounds.m, equalities)
        self.model.restart(bounds.scales, fixed[: bounds.n].nonzero()[0])
        if self._chosen is not None:
            self._chosen.announce = announce
            self._chosen.begin(start.warm, start.resume)
