"""The parts that the options plug into the two loops."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .._combinations import DENSE_HESSIANS, STORED_JACOBIAN_METHODS
from .._hessian.base import Hessian
from .._hessian.bfgs import DenseBFGS
from .._hessian.full import require_hessian_storage
from .._hessian.limited import LimitedMemory
from .._hessian.published import PublishedLSR1
from .._hessian.sr1 import DenseSR1
from .._kkt import bennett, givens, jacobian_updates, projected
from .._kkt.base import KKTSolver
from .._kkt.dense import DenseSolver
from .._kkt.factor import CholeskyUpdates
from .._kkt.mixed import MixedMatrices
from .._kkt.mixed_secant import SecantMixedMatrices
from .._kkt.published import PublishedSeminormalSolver
from .._kkt.seminormal import SeminormalSolver
from .._kkt.sparse import SparseSolver
from .._kkt.stored import StoredJacobian, require_jacobian_storage
from .._kkt.total import TotalQuasiNewtonSolver
from .._limits import Clock
from .._model import Curvature, Model, Pattern
from .._options import Options
from .backtracking import backtracking
from .first_gamma import estimated_gamma, gradient_gamma, unit_gamma
from .iterate import Bounds, Iterate
from .l1 import L1Merit
from .merit import AugmentedLagrangian, Merit
from .primal_dual import PrimalDual
from .shaz import LineSearch, shaz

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
LINE_SEARCHES = {"shaz": shaz, "backtracking": backtracking}
PUBLISHED_GAMMAS = {"one": unit_gamma, "estimate": estimated_gamma}


@dataclass(frozen=True)
class Parts:
    hessian: Hessian
    kkt: KKTSolver
    merit: Callable[[Model, Bounds], Merit]
    line_search: LineSearch
    first_gamma: Callable[[Iterate], float]


def require_storage(options: Options, n: int, m: int) -> None:
    """Refuse the dense options that a problem of this size rules out, whatever its bounds are."""
    if options.hessian in DENSE_HESSIANS:
        require_hessian_storage(options.hessian, n, m)
    if options.kkt in STORED_JACOBIAN_METHODS:
        require_jacobian_storage(options.kkt, n, min(n, m))


def choose_parts(
    options: Options,
    method: str,
    model: Model,
    sparse_pattern: Pattern | None,
    make_curvature: Callable[[], Curvature],
    clock: Clock,
) -> Parts:
    """`method` is the value of `kkt` with `auto` resolved."""
    gamma = options.initial_gamma
    return Parts(
        _hessian(options, method, model.n),
        _kkt_solver(options, method, model.n, sparse_pattern, clock),
        _merit(options, make_curvature),
        LINE_SEARCHES[options.line_search],
        gradient_gamma if gamma == "auto" else partial(PUBLISHED_GAMMAS[gamma], model),
    )


def _hessian(options: Options, method: str, n: int) -> Hessian:
    if options.hessian in DENSE_HESSIANS:
        dense = DenseSR1 if options.hessian == "sr1" else DenseBFGS
        return dense(n, rescale=options.initial_gamma == "auto")
    memory, rank_one = options.memory, options.hessian == "lsr1"
    if options.preset == "thesis":
        assert memory is not None  # the preset implies it
        return PublishedLSR1(n, memory)
    if method in STORED_JACOBIAN_METHODS:
        # A diagonal that changes with each pair would call for new QR factors each time.
        return LimitedMemory(n, memory, rank_one, diagonal=False)
    return LimitedMemory(n, memory, rank_one)


def _kkt_solver(
    options: Options, method: str, n: int, sparse_pattern: Pattern | None, clock: Clock
) -> KKTSolver:
    if method == "direct":
        return DenseSolver() if sparse_pattern is None else SparseSolver(sparse_pattern)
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


def _merit(options: Options, make_curvature: Callable[[], Curvature]) -> Callable[[Model, Bounds], Merit]:
    if options.merit == "primal_dual":
        curvature = make_curvature()
        return lambda _, bounds: PrimalDual(bounds, curvature)
    merit = L1Merit if options.merit == "l1" else AugmentedLagrangian
    return lambda _, bounds: merit(bounds)
