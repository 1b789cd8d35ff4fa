"""How long a step may be: as long as the model has earned, by predicting the steps before it."""

from __future__ import annotations

from .._iterate import Iterate

GROWTH = 2.0


class StepLimit:
    def __init__(self, share: float) -> None:
        self._share = share

    def at(self, iterate: Iterate) -> float:
        return self._share * iterate.step_limit()

    def note(self, share: float, borne_out: bool) -> None:
        """After a step of this share of the limit, which needed no shortening if `borne_out`."""
        if borne_out:
            self._share = min(1.0, GROWTH * max(1.0, share) * self._share)
