"""A value of `kkt`, with the model and the parts that carry it out."""

from __future__ import annotations

import numpy as np

from .._hessian.limited import LimitedMemory
from .._kkt.base import KKTSolver
from .._kkt.direct.dense import DenseSolver
from .._kkt.direct.sparse import SparseSolver
from .._kkt.seminormal import bennett
from .._kkt.seminormal.mixed import MixedMatrices
from .._kkt.seminormal.solver import SeminormalSolver, factor_fits, require_factor_storage
from .._limits import Clock
from .._options.declaration import Options
from .._problem.graph import Graph
from .._problem.jacobian import JacobianModel
from .._problem.products import ProductModel
from .._problem.structure import jacobian_is_costly, require_entry_storage, suits_dense_algebra
from .._sqp.parts import Parts
from .._subproblem.iterate import Iterate
from .._types import Array
from .records import Point, Request


def first_choice(graph: Graph, options: Options) -> str:
    if options.kkt != "auto":
        return options.kkt
    return "seminormal" if factor_fits(graph.m) and jacobian_is_costly(graph) else "direct"


def require_storage(options: Options, n: int, m: int, working_rows: int) -> None:
    if options.names_alternative:
        from .._alternatives import choose

        choose.require_storage(options, n, m, working_rows)


class Method:
    def __init__(self, name: str, graph: Graph, options: Options, clock: Clock) -> None:
        self.name, self._options = name, options
        self.model: JacobianModel | ProductModel
        kkt: KKTSolver
        if name == "direct":
            require_entry_storage(graph)
            dense = suits_dense_algebra(graph.pattern)
            self.model = JacobianModel(graph, dense)
            kkt = DenseSolver() if dense else SparseSolver(graph.pattern)
        else:
            self.model, kkt = ProductModel(graph), SeminormalSolver(bennett, MixedMatrices, clock.check)
        self.parts = Parts(LimitedMemory(graph.n, options.memory, options.hessian != "lbfgs"), kkt)
        if options.names_alternative:
            from .._alternatives import choose

            self.parts = choose.with_alternatives(self.parts, options, name, graph, self.model, clock)

    def prepare(self, request: Request, resume: bool) -> None:
        """Refuse a factor that the equalities alone make too large."""
        equalities = int(np.count_nonzero(request.lbg == request.ubg))
        if self.name == "seminormal":
            require_factor_storage(equalities)
        require_storage(self._options, self.model.n, self.model.m, equalities)
        if not resume:
            self.model.restart()
        self.model.fixed = (request.lbx == request.ubx).nonzero()[0]

    def unscaled(self, iterate: Iterate, bound_multipliers: Array) -> Point:
        scale, row_scale, point = self.model.objective_scale, self.model.row_scale, iterate.point
        # Adding zero turns -0.0 into 0.0.
        lam_x, lam_g = bound_multipliers / scale + 0.0, iterate.multipliers * row_scale / scale + 0.0
        return Point(point.x.copy(), point.f / scale, point.c / row_scale, lam_x, lam_g)
