"""See through a tree of Functions that only pass numbers between calls of one step, as `mapaccum` builds."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..._native.parts import codes, kinds_of
from ..._types import Indices
from ..chain.network import Unsuited

# They keep the order of the entries.
JOINS, SPLITS = codes("HORZCAT VERTCAT RESHAPE"), codes("HORZSPLIT VERTSPLIT")
WIRES = JOINS | SPLITS | codes("INPUT OUTPUT CALL")


@dataclass(frozen=True)
class Wiring:
    """Places count through the inputs of the tree, and then through the results of each call in turn."""

    step: ca.Function
    arguments: Indices  # a row for each call
    outputs: Indices


def trace(function: ca.Function, known: dict[int, Wiring]) -> Wiring:
    """Raises Unsuited if the tree has steps of two kinds."""
    if hash(function) not in known:
        if function.is_a("MXFunction") and WIRES.issuperset(kinds_of(function)):
            wiring = _through(function, known)
        else:
            inputs = function.nnz_in()
            wiring = Wiring(function, np.arange(inputs)[None], inputs + np.arange(function.nnz_out()))
        known[hash(function)] = wiring
    return known[hash(function)]


def _through(function: ca.Function, known: dict[int, Wiring]) -> Wiring:
    starts_in = np.cumsum([0, *map(function.nnz_in, range(function.n_in()))])
    starts_out = np.cumsum([0, *map(function.nnz_out, range(function.n_out()))])
    outputs, used = np.zeros(function.nnz_out(), dtype=np.intp), function.nnz_in()
    registers: dict[int, Indices] = {}
    steps, arguments = {}, []
    for place, kind in enumerate(kinds_of(function)):
        node = function.instruction_MX(place)
        if kind == ca.OP_INPUT:
            places = starts_in[node.info()["ind"]] + node.info()["offset"] + np.arange(node.nnz())
        else:
            places = np.concatenate([registers[each] for each in function.instruction_input(place)])
        if kind == ca.OP_OUTPUT:
            outputs[starts_out[node.info()["ind"]] + node.info()["offset"] :][: len(places)] = places
            continue
        if kind == ca.OP_CALL:
            inner = trace(node.which_function(), known)
            if len(places) != node.which_function().nnz_in():
                raise Unsuited
            results = len(inner.arguments) * inner.step.nnz_out()
            places, used = np.concatenate((places, used + np.arange(results))), used + results
            steps[hash(inner.step)] = inner.step
            arguments.append(places[inner.arguments])
            places = places[inner.outputs]
        sizes = [node.get_output(i).nnz() for i in range(node.n_out() - 1)]
        parts = np.split(places, np.cumsum(sizes, dtype=np.intp))
        registers.update(zip(function.instruction_output(place), parts, strict=True))
    if len(steps) != 1:
        raise Unsuited
    return Wiring(steps.popitem()[1], np.concatenate(arguments), outputs)
