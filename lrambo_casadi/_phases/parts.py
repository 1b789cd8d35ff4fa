"""The parts that the options and the preset choose."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._globalization.merit import AugmentedLagrangian, Merit
from .._globalization.shaz import LineSearch, shaz
from .._hessian.base import Hessian
from .._iterate import Bounds, Iterate
from .._kkt.base import KKTSolver
from .first_gamma import gradient_gamma
from .secant import SafeguardedSecant, Secant


@dataclass(frozen=True)
class Parts:
    hessian: Hessian
    kkt: KKTSolver
    merit: Callable[[Bounds], Merit] = AugmentedLagrangian
    line_search: LineSearch = shaz
    first_gamma: Callable[[Iterate], float] = gradient_gamma
    secant: Callable[[Hessian], Secant] = SafeguardedSecant
    takes_diagonal: bool = True  # whether the KKT solver takes more than a multiple of the identity as a seed
    extended: bool = True  # whether anything runs beside SQP and restoration
