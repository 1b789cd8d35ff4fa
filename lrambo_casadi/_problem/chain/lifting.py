"""Cut the repeated calls out of an MX graph: their results z become variables, their arguments a rows."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ..._native.parts import GRAPHS, LOOP, kinds_of, parts_of
from ..._types import Indices
from ..expansion import is_plain
from ..expressions import Expressions
from ..operations import size_of
from .network import Unsuited

FEWEST_CALLS = 4
LEAST_WORK = 4000  # of the calls together; less does not repay the longer build
MOST_WORK = 200_000  # of one call; finding the pattern of its Jacobian takes as long as running it
WORK_PER_ENTRY = 3  # of a call's arguments and results, so that it outweighs handling them


@dataclass(frozen=True)
class Stage:
    """A Function, and for each of its calls a row of places: in a of its arguments, in z of its results."""

    function: ca.Function
    arguments: Indices
    results: Indices


@dataclass(frozen=True)
class Lifted:
    stages: list[Stage]
    arguments: ca.Function  # (x, p) -> a
    outer: ca.Function  # ((x, z), p) -> (f, (g, a))
    in_objective: Indices  # the entries of (x, z) that f depends on


def lift(model: Expressions) -> Lifted:
    """Raises Unsuited unless there are such calls, and none takes the result of another."""
    repeated = _repeated_calls(model.nlp)
    if not repeated:
        raise Unsuited
    stages, calls, stand_ins, arguments, results = [], [], [], [], []
    next_argument = next_result = 0
    for function, nodes in repeated:
        places = []
        for node, count in nodes:
            called = node.which_function()
            own = [ca.MX.sym("z", called.sparsity_out(i)) for i in range(called.n_out())]
            calls.append(node)
            stand_ins.append(own)
            arguments += [column_of(node.dep(i)) for i in range(node.n_dep())]
            results += own
            places.append((next_argument, next_result, count))
            next_argument, next_result = next_argument + called.nnz_in(), next_result + called.nnz_out()
        starts_in, starts_out, counts = np.transpose(places)
        sizes_in = [function.nnz_in(i) for i in range(function.n_in())]
        sizes_out = [function.nnz_out(i) for i in range(function.n_out())]
        stages.append(
            Stage(function, _places(starts_in, counts, sizes_in), _places(starts_out, counts, sizes_out))
        )
    point, a = ca.MX.sym("v", model.n + next_result), ca.vertcat(*arguments)
    x, *columns = ca.vertsplit(point, np.cumsum([0, model.n, *(each.nnz() for each in results)]).tolist())
    f, g, cut = ca.graph_substitute([model.f, model.g, a], calls, as_calls(stand_ins))
    if a.numel() != next_argument or ca.depends_on(cut, ca.veccat(*results)):
        raise Unsuited
    shaped = [_cast(column, each.sparsity()) for column, each in zip(columns, results, strict=True)]
    f, rows = ca.substitute([f, ca.vertcat(g, cut)], [model.x, *results], [x, *shaped])
    outer = ca.Function("outer", [point, model.p], [f, rows])
    # A branch that is not taken hides a NaN in a call's derivative, where a weight of zero would not.
    if any(ca.OP_IF_ELSE_ZERO in kinds_of(part) for part in parts_of(outer) if part.class_name() in GRAPHS):
        raise Unsuited
    in_objective = np.flatnonzero(ca.which_depends(f, point, 1, False))
    return Lifted(stages, ca.Function("nlp_arguments", [model.x, model.p], [a]), outer, in_objective)


def _repeated_calls(nlp: ca.Function) -> list[tuple[ca.Function, list[tuple[Any, int]]]]:
    """Each Function that is worth lifting, with its nodes and how many calls each of them makes."""
    if not nlp.find_functions(0):
        return []
    functions, nodes = {}, defaultdict(list)
    for place in np.flatnonzero(np.array(kinds_of(nlp)) == ca.OP_CALL).tolist():
        node = nlp.instruction_MX(place)
        function, count = node.which_function(), 1
        if function.class_name() == LOOP:
            function, count = function.info()["f"], function.info()["n"]
        functions[hash(function)] = function
        nodes[hash(function)].append((node, count))
    found = [(functions[key], own) for key, own in nodes.items()]
    return [(function, own) for function, own in found if _is_worth(function, sum(count for _, count in own))]


def _is_worth(function: ca.Function, calls: int) -> bool:
    if calls < FEWEST_CALLS or function.class_name() not in GRAPHS:
        return False
    work, entries = size_of(function).work, function.nnz_in() + function.nnz_out()
    return max(LEAST_WORK / calls, WORK_PER_ENTRY * entries) <= work <= MOST_WORK and is_plain(function)


def as_calls(stand_ins: list[list[Any]]) -> list[Any]:
    """CasADi replaces a call only by another node with as many outputs."""
    identities, nodes = {}, []
    for results in stand_ins:
        shapes = tuple(each.sparsity().hash() for each in results)
        if shapes not in identities:
            symbols = [ca.MX.sym("z", each.sparsity()) for each in results]
            identities[shapes] = ca.Function("identity", symbols, symbols)
        outputs = [each for each in identities[shapes].call(results, False, True) if each.is_output()]
        if not outputs:
            raise Unsuited
        nodes.append(outputs[0].dep(0))
    return nodes


def _places(starts: Indices, counts: Indices, sizes: list[int]) -> Indices:
    """From its start, a node has each of its inputs (or outputs) for all of its calls in turn."""
    start, count = np.repeat(starts, counts)[:, None], np.repeat(counts, counts)[:, None]
    call = np.arange(len(start))[:, None] - np.repeat(np.cumsum(counts) - counts, counts)[:, None]
    before, size = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)
    return np.asarray(start + count * before + call * size + np.arange(len(size)) - before, dtype=np.intp)


def column_of(matrix: Any) -> Any:
    if not matrix.nnz():
        return type(matrix)(0, 1)
    return matrix if _is_column(matrix) else ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz()))


def _cast(column: Any, sparsity: ca.Sparsity) -> Any:
    if not sparsity.nnz():
        return ca.MX(sparsity)
    return column if _is_column(sparsity) else ca.sparsity_cast(column, sparsity)


def _is_column(matrix: Any) -> bool:
    """Such a one needs no cast, which takes far longer than this question."""
    return bool(matrix.is_column() and matrix.is_dense())
