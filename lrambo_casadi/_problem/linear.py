"""The linear rows of an MX graph, whose Jacobian is evaluated once. An SX graph folds it into constants."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .._model import Pattern
from .._types import Array, Mask
from .._vectors import all_finite
from .expansion import is_plain
from .expressions import Expressions
from .kernel import ArrayKernel
from .operations import size_of

LEAST_MODEL_WORK = 20_000  # of the model, from which a few Jacobians outweigh the search for such rows


@dataclass(frozen=True)
class Split:
    is_linear: Mask  # for each row
    linear: Any
    nonlinear: Any


def split_rows(model: Expressions) -> Split | None:
    """By whole blocks of g, since part of a block costs as much as all of it. None if nothing is gained."""
    if model.is_scalar or not model.m or not model.setting.may_rewrite:
        return None
    if size_of(model.nlp).work < LEAST_MODEL_WORK:
        return None
    if not is_plain(model.nlp):  # other graphs can hide what a derivative depends on
        return None
    blocks = _blocks(model.g)
    sizes = np.array([block.numel() for block in blocks])
    nonlinear = np.logical_or.reduceat(ca.which_depends(model.g, model.x, 2, True), np.cumsum(sizes) - sizes)
    if nonlinear.all():
        return None
    linear, others = (
        ca.vertcat(ca.MX(0, 1), *(blocks[i] for i in np.flatnonzero(chosen)))
        for chosen in (~nonlinear, nonlinear)
    )
    return Split(np.repeat(~nonlinear, sizes), linear, others)


def _blocks(column: Any) -> list[Any]:
    blocks, unseen = [], [column]
    while unseen:
        block = unseen.pop()
        if block.is_op(ca.OP_VERTCAT):
            unseen += map(block.dep, reversed(range(block.n_dep())))
        elif block.numel():
            blocks.append(block)
    return blocks


def with_constant_part(
    model: Expressions, is_linear: Mask, pattern: Pattern, constant: Any, varying: list[Any]
) -> ArrayKernel:
    """Outputs grad f and the entries of J. `constant` gives those of the linear rows, `varying` the rest."""
    parts, parameters = Expressions(model.nlp, model.setting.for_parts()), model.setting.parameters
    once, always = (parts.kernel("jacobian", outputs, None, 1) for outputs in ([constant], varying))
    is_constant = np.concatenate((np.zeros(model.n, bool), is_linear[pattern.rows]))
    places, output = np.flatnonzero(~is_constant), np.zeros(len(is_constant))
    known: bytes | None = None

    def first_order(x: Array, seeds: Array) -> Array:
        nonlocal known
        if known != parameters.tobytes():
            known = None  # in case of an interrupt or a failed evaluation
            output[is_constant] = once.run(x)
            known = parameters.tobytes() if all_finite(once.output) else None
        output[places] = always.run(x)
        return output

    return ArrayKernel(first_order, 0, model.setting.meters.get("jacobian"))
