"""The parts that the options plug into the two loops."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._hessian.base import Hessian
from .._hessian.limited import LimitedMemory
from .._kkt import bennett
from .._kkt.base import KKTSolver
from .._kkt.dense import DenseSolver
from .._kkt.mixed import MixedMatrices
from .._kkt.seminormal import SeminormalSolver
from .._kkt.sparse import SparseSolver
from .._limits import Clock
from .._model import Model, Pattern
from .._options import Options
from .._vectors import length
from .iterate import Bounds, Iterate
from .merit import AugmentedLagrangian, Merit
from .shaz import LineSearch, shaz

DEFAULT_MEMORY = 8


@dataclass(frozen=True)
class Parts:
    hessian: Hessian
    kkt: KKTSolver
    merit: Callable[[Model, Bounds], Merit]
    line_search: LineSearch
    first_gamma: Callable[[Iterate], float]


def gradient_gamma(iterate: Iterate) -> float:
    """The gamma that keeps a gradient step about as long as x."""
    return max(1.0, length(iterate.gradient) / max(1.0, length(iterate.point.x)))


def choose_parts(
    options: Options, method: str, n: int, sparse_pattern: Pattern | None, clock: Clock
) -> Parts:
    """`method` is the value of `kkt` with `auto` resolved."""
    kkt: KKTSolver
    if method == "seminormal":
        kkt = SeminormalSolver(bennett, MixedMatrices, clock.check)
    else:
        kkt = DenseSolver() if sparse_pattern is None else SparseSolver(sparse_pattern)
    return Parts(
        LimitedMemory(n, options.memory or DEFAULT_MEMORY),
        kkt,
        lambda _, bounds: AugmentedLagrangian(bounds),
        shaz,
        gradient_gamma,
    )
