"""A model as one scalar graph, for the engine to differentiate. This suits models that repeat little."""

from __future__ import annotations

from functools import partial

import casadi as ca
import numpy as np

from lrambo_casadi._types import Indices, Mask

from .external.calls import Externals
from .folding import Folded, is_whole
from .graph import build_graph
from .program import Plan, Program, fingerprint, nlp_function


def plan_whole(folded: Folded, sign: float, externals: Externals) -> Plan:
    known = _known_operands(folded)
    if folded.tape.calls:
        # The routines hold the model's components, and their constant arguments.
        return Plan(None, np.zeros(0), partial(_build, folded, np.zeros(0, dtype=np.intp), sign, externals))
    is_open = known & folded.adjustable & ~_decisive(folded)
    parameters, constants = np.flatnonzero(is_open), np.flatnonzero(known & ~is_open)
    key = fingerprint(
        sign,
        folded.tape.variables,
        folded.outputs,
        parameters,
        constants,
        folded.tape.values[constants],
        *(part for group in folded.tape.groups for part in group),
    )
    return Plan(key, folded.tape.values[parameters], partial(_build, folded, parameters, sign, externals))


def _known_operands(folded: Folded) -> Mask:
    read = np.zeros(len(folded.tape.values), dtype=bool)
    read[folded.outputs] = True
    for group in folded.tape.groups:
        read[group.operands] = True
    return read & ~folded.varies


def _decisive(folded: Folded) -> Mask:
    """Known nodes whose values decide the form of a derivative, or whether a branch needs a guard."""
    values = folded.tape.values
    decisive = ~np.isfinite(values)
    for operation, _, operands in folded.tape.groups:
        last = operands[:, -1:]
        if operation == "**":
            decisive[last] |= is_whole(values[last])
        elif operation == "/":
            decisive[last] |= values[last] == 0
    return decisive


def _build(folded: Folded, parameters: Indices, sign: float, externals: Externals) -> Program:
    x, p, outputs = build_graph(folded, parameters, externals)
    bodies = outputs[1:, 0]
    # CasADi drops variables that cancel, as in x - x.
    kept = np.zeros(bodies.numel(), dtype=bool)
    if x.numel() and kept.size:
        kept[:] = ca.which_depends(bodies, x, 1, True)
    g, constants = (bodies[np.flatnonzero(rows).tolist(), 0] for rows in (kept, ~kept))
    return Program(nlp_function(x, p, sign * outputs[0], g), kept, ca.Function("constants", [p], [constants]))
