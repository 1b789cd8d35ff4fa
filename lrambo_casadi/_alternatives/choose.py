"""The parts that the options ask for in place of the default ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .._globalization.merit import Merit
from .._hessian.base import Hessian
from .._hessian.limited import LimitedMemory
from .._iterate import Bounds
from .._kkt.base import KKTSolver
from .._kkt.seminormal import bennett
from .._kkt.seminormal.factor import CholeskyUpdates
from .._kkt.seminormal.mixed import MixedMatrices
from .._kkt.seminormal.solver import SeminormalSolver
from .._limits import Clock
from .._model import Model
from .._options.combinations import DENSE_HESSIANS, STORED_JACOBIAN_METHODS
from .._options.declaration import Options
from .._phases.parts import Parts
from .._phases.secant import Secant
from .._problem.graph import Graph
from .hessians.bfgs import DenseBFGS
from .hessians.first_gamma import estimated_gamma, unit_gamma
from .hessians.full import require_hessian_storage
from .hessians.published import PublishedLSR1
from .hessians.sr1 import DenseSR1
from .search.backtracking import backtracking
from .search.curvature import LagrangianCurvature
from .search.l1 import L1Merit
from .search.primal_dual import PrimalDual
from .seminormal import givens
from .seminormal.mixed_secant import SecantMixedMatrices
from .seminormal.published import PublishedSeminormalSolver
from .total import jacobian_updates, projected
from .total.solver import TotalQuasiNewtonSolver
from .total.stored import StoredJacobian, require_jacobian_storage

CHOLESKY_UPDATES: dict[str, CholeskyUpdates] = {"bennett": bennett, "givens": givens}
MIXED_UPDATES = {"columnwise": MixedMatrices, "secant": SecantMixedMatrices}
JACOBIAN_UPDATES = {
    "adjoint_broyden": jacobian_updates.ADJOINT_BROYDEN,
    "tr1": jacobian_updates.TR1,
    "tr1_adjoint": jacobian_updates.TR1_ADJOINT,
}
PROJECTED_METHODS = {
    "zedisdead": projected.zedisdead,
    "rangespace": projected.rangespace,
    "nullspace": projected.nullspace,
}
PUBLISHED_GAMMAS = {"one": unit_gamma, "estimate": estimated_gamma}


def require_storage(options: Options, n: int, m: int, working_rows: int) -> None:
    """Refuse the dense options that a problem of this size rules out."""
    if options.hessian in DENSE_HESSIANS:
        require_hessian_storage(options.hessian, n, m)
    if options.kkt in STORED_JACOBIAN_METHODS:
        require_jacobian_storage(options.kkt, n, working_rows)


def with_alternatives(
    default: Parts, options: Options, method: str, graph: Graph, model: Model, clock: Clock
) -> Parts:
    """`method` is the value of `kkt` with `auto` resolved."""
    gamma = PUBLISHED_GAMMAS.get(options.initial_gamma)
    if options.preset == "thesis":
        default = replace(default, secant=Secant, takes_diagonal=False, extended=False)
    return replace(
        default,
        hessian=_hessian(options, method, model.n) or default.hessian,
        kkt=_kkt_solver(options, model.n, clock) or default.kkt,
        merit=_merit(options, graph, model) or default.merit,
        line_search=backtracking if options.line_search == "backtracking" else default.line_search,
        first_gamma=partial(gamma, model) if gamma else default.first_gamma,
    )


def _hessian(options: Options, method: str, n: int) -> Hessian | None:
    if options.hessian in DENSE_HESSIANS:
        dense = DenseSR1 if options.hessian == "sr1" else DenseBFGS
        return dense(n, rescale=options.initial_gamma == "auto")
    if options.preset == "thesis":
        assert options.memory is not None  # the preset implies it
        return PublishedLSR1(n, options.memory)
    if method in STORED_JACOBIAN_METHODS:
        # A diagonal that changes with each pair would call for new QR factors each time.
        return LimitedMemory(n, options.memory, options.hessian != "lbfgs", diagonal=False)
    return None


def _kkt_solver(options: Options, n: int, clock: Clock) -> KKTSolver | None:
    method = options.kkt
    if method in ("auto", "direct", "stored"):
        return None
    if method == "seminormal":
        solver = PublishedSeminormalSolver if options.preset == "thesis" else SeminormalSolver
        return solver(
            CHOLESKY_UPDATES[options.cholesky_update], MIXED_UPDATES[options.mixed_update], clock.check
        )
    return TotalQuasiNewtonSolver(
        StoredJacobian(n, keeps_null_space=method == "nullspace"),
        PROJECTED_METHODS[method],
        JACOBIAN_UPDATES[options.jacobian_update],
        clock.check,
    )


def _merit(options: Options, graph: Graph, model: Model) -> Callable[[Bounds], Merit] | None:
    if options.merit == "primal_dual":
        return partial(PrimalDual, curvature=LagrangianCurvature(graph, model))
    return L1Merit if options.merit == "l1" else None
