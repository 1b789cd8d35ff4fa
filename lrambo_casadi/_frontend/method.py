"""A value of `kkt`, with the model and the parts that carry it out."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._combinations import STORED_JACOBIAN_METHODS
from .._kkt.seminormal import factor_fits, require_factor_storage
from .._kkt.stored import require_jacobian_storage
from .._limits import Clock
from .._options import Options
from .._problem.curvature import LagrangianCurvature
from .._problem.graph import Graph
from .._problem.jacobian import JacobianModel
from .._problem.products import ProductModel
from .._problem.structure import jacobian_is_costly, require_entry_storage, suits_dense_algebra
from .._sqp.iterate import Iterate
from .._sqp.parts import choose_parts
from .._types import Array
from .records import Point, Request


def first_choice(graph: Graph, options: Options) -> str:
    if options.kkt != "auto":
        return options.kkt
    return "seminormal" if factor_fits(graph.m) and jacobian_is_costly(graph) else "direct"


class Method:
    def __init__(self, name: str, graph: Graph, options: Options, clock: Clock) -> None:
        self.name = name
        self.model: JacobianModel | ProductModel
        sparse_pattern = None
        if name == "direct":
            require_entry_storage(graph)
            dense = suits_dense_algebra(graph.pattern)
            self.model, sparse_pattern = JacobianModel(graph, dense), None if dense else graph.pattern
        else:
            self.model = ProductModel(graph)
        curvature = partial(LagrangianCurvature, graph, self.model)
        self.parts = choose_parts(options, name, self.model, sparse_pattern, curvature, clock)

    @property
    def rebuilds(self) -> int:
        return getattr(self.parts.kkt, "rebuilds", 0)

    def prepare(self, request: Request, resume: bool) -> None:
        """Refuse a factor that the equalities alone make too large."""
        equalities = int(np.count_nonzero(request.lbg == request.ubg))
        if self.name == "seminormal":
            require_factor_storage(equalities)
        elif self.name in STORED_JACOBIAN_METHODS:
            require_jacobian_storage(self.name, self.model.n, equalities)
        if not resume:
            self.model.restart()
        self.model.fixed = (request.lbx == request.ubx).nonzero()[0]

    def unscaled(self, iterate: Iterate, bound_multipliers: Array) -> Point:
        scale, row_scale, point = self.model.objective_scale, self.model.row_scale, iterate.point
        # Adding zero turns -0.0 into 0.0.
        lam_x, lam_g = bound_multipliers / scale + 0.0, iterate.multipliers * row_scale / scale + 0.0
        return Point(point.x.copy(), point.f / scale, point.c / row_scale, lam_x, lam_g)
