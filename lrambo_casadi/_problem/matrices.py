"""Where the Jacobian and the Hessian of a model come from."""

from __future__ import annotations

from typing import Protocol

import casadi as ca
import numpy as np

from .._model import Pattern
from .._types import Array


class Runnable(Protocol):
    @property
    def seeds(self) -> Array: ...

    def run(self, x: Array) -> Array: ...


class Matrices(Protocol):
    """Each part is built when it is first asked for."""

    @property
    def known_entries(self) -> int | None:
        """Those of J, where they can be counted without a symbolic build."""

    @property
    def pattern(self) -> Pattern: ...

    @property
    def first_order(self) -> Runnable:
        """Outputs grad f and the entries of J."""

    @property
    def has_cheap_hessian(self) -> bool:
        """Whether a sparse Hessian comes at next to no cost."""

    @property
    def hessian(self) -> tuple[Runnable, Pattern]:
        """Takes weights (w, y); outputs this pattern, the lower triangle of the Hessian of w f + y'g."""


def pattern_of(transposed: ca.Sparsity) -> Pattern:
    """That of a matrix, from the sparsity of its transpose."""
    n, m = transposed.size()
    starts = np.array(transposed.colind(), dtype=np.intp)
    rows = np.arange(m).repeat(starts[1:] - starts[:-1])
    return Pattern(n, m, rows, np.array(transposed.row(), dtype=np.intp))
