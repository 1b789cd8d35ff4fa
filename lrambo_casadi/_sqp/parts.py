"""The parts that are plugged into the two loops."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._hessian.base import Hessian
from .._kkt.base import KKTSolver
from .._subproblem.iterate import Bounds, Iterate
from .first_gamma import gradient_gamma
from .merit import AugmentedLagrangian, Merit
from .shaz import LineSearch, shaz


@dataclass(frozen=True)
class Parts:
    hessian: Hessian
    kkt: KKTSolver
    merit: Callable[[Bounds], Merit] = AugmentedLagrangian
    line_search: LineSearch = shaz
    first_gamma: Callable[[Iterate], float] = gradient_gamma
