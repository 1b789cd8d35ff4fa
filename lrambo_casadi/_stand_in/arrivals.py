"""Tells the launcher that a solve has reached lrambo, however that solve goes on."""

from __future__ import annotations

from collections.abc import Callable

LISTENERS: list[Callable[[], None]] = []


def announce_solve() -> None:
    for listener in LISTENERS:
        listener()
