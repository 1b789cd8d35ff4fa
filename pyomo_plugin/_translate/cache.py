"""Keeps the programs of the latest solves, each while the model that last used it lives.

A solve takes its program out and puts it back, so no two threads share one. Each step is a single
operation on a dict: a lock could be held across a fork, or wanted again by a collection while it is held.
"""

from __future__ import annotations

import weakref
from typing import Any

from .program import Plan, Program

MAX_PROGRAMS = 8
# Variables and rows in all, unless the latest program has more by itself.
MAX_SIZE = 100_000

_kept: dict[bytes, tuple[Program, weakref.ref[Any]]] = {}


def take(plan: Plan) -> Program:
    entry = None if plan.key is None else _kept.pop(plan.key, None)
    return plan.build() if entry is None else entry[0]


def keep(key: bytes | None, program: Program, model: Any) -> None:
    if key is None:
        return
    _kept[key] = program, weakref.ref(model, lambda _, drop=_kept.pop: drop(key, None))  # type: ignore[misc]
    size = 0
    for age, (older, (held, _)) in enumerate(reversed(_kept.copy().items())):
        size += held.nlp.nnz_in(0) + len(held.kept)
        if age >= MAX_PROGRAMS or (age and size > MAX_SIZE):
            _kept.pop(older, None)
