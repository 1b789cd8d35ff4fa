"""How far conjugate gradients must go. A step need not be more accurate than the next one will be long."""

from __future__ import annotations

from ..._types import Array
from ..._vectors import largest

ROUGH, LOOSE, TIGHT = 0.25, 1e-2, 1e-10  # relative errors
CONTRACTION_SHARE = 0.5  # of the ratio of two successive steps


class Forcing:
    """The first step is LOOSE, which tests the factor. Later ones are as rough as the outer loop is slow."""

    def __init__(self) -> None:
        self._length = self._last_length = 0.0

    def note(self, d: Array) -> None:
        self._length = largest(d)

    def move(self) -> None:
        self._last_length = self._length

    def allowed(self, d: Array, infeasibility: float, exact: bool, cheap: bool) -> float:
        """How far d may stay from the rows' targets. Accuracy is `cheap` with a true factor at hand."""
        length, tolerance = largest(d), TIGHT if exact else LOOSE
        if self._last_length and not (exact or cheap):
            tolerance = min(max(LOOSE, CONTRACTION_SHARE * length / self._last_length), ROUGH)
        return tolerance * min(length, max(infeasibility, tolerance * length))
