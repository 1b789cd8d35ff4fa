"""The solver's name and version, and the format of its pickled state."""

from __future__ import annotations

import functools
import re
from typing import Any

from lrambo_casadi._options.names import IPOPT, NAME

STATE_FORMAT = 1


class StandInName(str):
    """Reads as lrambo's name, and is found where a wrapper looks among the solvers it knows for Ipopt's."""

    def __eq__(self, other: object) -> bool:
        return other in (NAME, IPOPT) if type(other) is str else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(IPOPT)


@functools.cache
def version() -> tuple[int, ...]:
    """Major, minor and patch number; zeros for a source tree that is not installed."""
    from importlib import metadata

    try:
        text = metadata.version(NAME)
    except metadata.PackageNotFoundError:
        text = ""
    major, minor, patch, *_ = map(int, [*re.findall(r"\d+", text), 0, 0, 0])
    return major, minor, patch


def stamp_state(**state: Any) -> dict[str, Any]:
    return {"format_version": STATE_FORMAT, **state}


def check_state(state: object) -> None:
    found = state.get("format_version") if isinstance(state, dict) else None
    if found != STATE_FORMAT:
        raise ValueError(
            f"lrambo: this pickled solver has format version {found!r}, and this release reads only version "
            f"{STATE_FORMAT}. Load it with the release that wrote it, or create the solver anew."
        )
