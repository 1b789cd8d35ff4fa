"""Which rows share a sweep when the factor is renewed. A solve starts cheaply, and refines on need."""

from __future__ import annotations

from ..._types import Array, Indices
from .coupling import Coupling, find_coupling
from .gram import Gram

FIRST_WIDTH = 16
FEW = 2  # times the width: so few rows get a sweep each


class Sharing:
    """Rows `width` places apart share one, until their coupling is known. That takes m^2 bytes to seek."""

    def __init__(self, may_seek: bool) -> None:
        self.width, self._may_seek = FIRST_WIDTH, may_seek
        self._coupling: Coupling | None = None

    @property
    def is_coloured(self) -> bool:
        return self._coupling is not None

    def is_true(self, rows: Indices) -> bool:
        """Whether a renewal gives the exact factor of these rows."""
        return self.is_coloured or len(rows) <= FEW * self.width

    def sweeps(self, rows: Indices) -> int:
        if self._coupling is not None:
            return self._coupling.sweeps(rows)
        return 2 * (len(rows) if self.is_true(rows) else self.width)

    def refine(self, gram: Gram, rows: Indices) -> None:
        if not self.is_true(rows):
            self.width *= 2
            if self._may_seek and not self.is_true(rows):
                self._seek(gram)

    def matrix(self, gram: Gram, rows: Indices) -> Array | None:
        """G on these rows, if their coupling is known."""
        if self._coupling is None:
            return None
        if (G := self._coupling.matrix(gram, rows)) is None and self._seek(gram):
            G = self._coupling.matrix(gram, rows)
        if G is None:
            self._coupling = None
        return G

    def _seek(self, gram: Gram) -> bool:
        self._coupling = find_coupling(gram, self.width, self._coupling)
        return self._coupling is not None
