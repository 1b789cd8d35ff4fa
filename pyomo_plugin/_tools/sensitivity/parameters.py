"""The equalities whose right-hand sides a suffix declares to be parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._translate.suffixes import read_suffix
from ..._translate.translation import Translation


def marked_rows(model: Any, suffix: str, translation: Translation) -> list[int]:
    """Their indices among the translation's constraints, in the order of their marks."""
    idle = translation.constant_rows.components + translation.unbounded_rows
    constraints, request = translation.constraints + idle, translation.request
    marks = read_suffix(model, suffix, constraints, 0.0)
    rows = sorted(np.flatnonzero(marks).tolist(), key=marks.__getitem__)
    if not rows:
        raise ValueError(f"lrambo: the suffix '{suffix}' marks no active constraint as that of a parameter.")
    for row in rows:
        if row >= len(request.lbg) or request.lbg[row] != request.ubg[row]:
            raise ValueError(
                f"lrambo: the suffix '{suffix}' marks '{constraints[row].name}', which is no equality with "
                "a free variable."
            )
    return rows
