"""Reach the workers that are not forked. Each is a plain interpreter that first unpickles some data."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from .witness import WITNESSES

# The modules that prepare that data. joblib's default workers are those of its own copy of loky.
SPAWNERS = ("multiprocessing.spawn", "joblib.externals.loky.backend.spawn", "loky.backend.spawn")


def actions_for_workers(prepare: Callable[[], None]) -> dict[str, Callable[[], None]]:
    """For each of those modules, what makes its workers call `prepare` before anything else."""
    return {name: partial(_extend, name, _Instruction(prepare)) for name in SPAWNERS}


class _Instruction:
    """Runs in the process that unpickles it."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def __reduce__(self) -> tuple[Any, ...]:
        return self._action, ()


def _extend(name: str, instruction: _Instruction) -> None:
    spawner: Any = sys.modules[name]
    native = spawner.get_preparation_data

    def get_preparation_data(*arguments: Any, **keywords: Any) -> Any:
        return native(*arguments, **keywords) | {"lrambo": (instruction, WITNESSES)}

    spawner.get_preparation_data = get_preparation_data
