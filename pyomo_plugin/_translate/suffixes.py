"""Reads the numbers that a model exports through its suffixes."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.base.suffix import SuffixFinder

from lrambo_casadi._types import Array

from .components import is_exported, is_kernel, suffixes
from .grey_boxes.box import BoxRow


def read_suffix(model: Any, name: str, components: Sequence[Any], default: float) -> Array:
    """One number per component. An entry for a container holds for its members."""
    exported = [suffix for suffix in suffixes(model, name) if is_exported(suffix) and len(suffix)]
    values = np.full(len(components), default)
    if not exported:
        return values
    finder = None if is_kernel(model) else SuffixFinder(name, context=model)
    for index, component in enumerate(components):
        if isinstance(component, BoxRow):
            entry = _find_for_box(exported, component)
        else:
            entry = _find_in_kernel(exported, component) if finder is None else finder.find(component)
        if entry is None:
            continue
        if not (isinstance(entry, numbers.Real) and math.isfinite(entry)):
            raise ValueError(
                f"lrambo: the suffix '{name}' holds {entry!r} for '{component.name}', not a finite number."
            )
        values[index] = entry
    return values


def _find_for_box(exported: list[Any], row: BoxRow) -> object:
    entries = (suffix.get(row.block) for suffix in exported)
    return next((entry.get(row.name) for entry in entries if isinstance(entry, dict)), None)


def _find_in_kernel(exported: list[Any], component: Any) -> object:
    keys = (component, component.parent)
    return next((suffix[key] for key in keys for suffix in exported if key in suffix), None)
