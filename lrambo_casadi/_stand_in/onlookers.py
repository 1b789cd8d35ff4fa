"""Lets `--compare` see each solve of either host, once it has ended."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .._engine.records import Request, Result


@dataclass(frozen=True)
class EndedSolve:
    """Solves with the same `owner` share the model and the options.

    `ipopt_options` and `nlpsol_options` are what the script would have told Ipopt, `seconds` includes a
    build that this solve was the first to need, and `objective_unit` turns f into the user's objective.
    """

    nlp: Any
    request: Request
    result: Result
    seconds: float
    ipopt_options: Mapping[str, Any]
    nlpsol_options: dict[str, Any] = field(default_factory=dict)
    objective_unit: float = 1.0
    owner: object = None


ONLOOKERS: list[Callable[[EndedSolve], None]] = []
