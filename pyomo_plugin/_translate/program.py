"""What a model's structure becomes in CasADi, apart from the numbers that the next solve may find changed."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from lrambo_casadi._engine.records import Derivatives
from lrambo_casadi._options.declaration import Options
from lrambo_casadi._problem.graph import Graph
from lrambo_casadi._runtime.warm import WarmSolves
from lrambo_casadi._types import Array, Mask


@dataclass
class Program:
    """`nlp` maps (x, p) to (f, g). g has the rows that `kept` marks, and `constants` maps p to the others.

    Without `derivatives`, the engine derives them. `graphs` keeps what it has built, for each pair of
    values of the options `native_code` and `derivatives`, and `warm` the runtime in C for each `Options`.
    """

    nlp: ca.Function
    kept: Mask
    constants: ca.Function
    derivatives: Derivatives | None = None
    graphs: dict[tuple[str, str], Graph] = field(default_factory=dict)
    warm: dict[Options, WarmSolves] = field(default_factory=dict)


class Plan(NamedTuple):
    """Plans with the same key build the same program. It has no key if it refers to the model."""

    key: bytes | None
    parameters: Array
    build: Callable[[], Program]


def fingerprint(*parts: object) -> bytes:
    """Of arrays, and of other things whose `repr` is complete."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr((part.dtype.char, part.shape)).encode())
            digest.update(part.tobytes())
        else:
            digest.update(repr(part).encode())
    return digest.digest()


def nlp_function(x: Any, p: Any, f: Any, g: Any) -> ca.Function:
    return ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"])
