"""Read a call whose arguments are plain numbers and vectors. CasADi would convert them entry by entry."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .._engine.records import Request
from .._types import Array

DEFAULTS = dict(zip(ca.nlpsol_in(), ca.nlpsol_default_in(), strict=True))
NUMBERS = (float, int, np.float64)


class PlainCalls:
    def __init__(self, sparsities: list[ca.Sparsity]) -> None:
        """Those of the solver's outputs."""
        x, _, g, _, _, p = sparsities
        n, m = x.nnz(), g.nnz()
        self._sizes = dict(zip(DEFAULTS, (n, p.nnz(), n, n, m, m, n, m), strict=True))
        self._p_is_vector = p.is_dense() and (p.is_vector() or p.is_empty())
        self.numbers_out = 2 * (n + m) + self._sizes["p"]

    def request(self, given: Any) -> Request | None:
        """None for any other call, also for a wrong one: CasADi reads those."""
        if type(given) is not dict or not given.keys() <= DEFAULTS.keys():
            return None
        if "p" in given and not self._p_is_vector:
            return None
        arrays = []
        for name, size in self._sizes.items():
            array = _vector(given.get(name, DEFAULTS[name]), size)
            if array is None:
                return None
            arrays.append(array)
        return Request(*arrays)


def _vector(value: Any, size: int) -> Array | None:
    """A copy, since the engine may remember it."""
    if type(value) is ca.DM and value.is_scalar(True):
        value = float(value)
    kind = type(value)
    if kind in NUMBERS:
        array = np.empty(size)
        array.fill(value)
        return array
    if kind is ca.DM and value.is_dense():
        value = value.full()
    elif kind is list and all(type(each) in NUMBERS for each in value):
        value = np.array(value)
    elif kind is not np.ndarray:
        return None
    fits = value.dtype.kind in "fi" and value.shape in ((size,), (size, 1))
    return value.astype(float).reshape(size) if fits else None
