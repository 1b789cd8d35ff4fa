"""How large a CasADi Function is, in operations. One is an instruction of CasADi's scalar interpreter."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import casadi as ca

MATRIX_NODE = 10  # what an MX node costs beside its entries, to run and to differentiate
OPAQUE_CALL = 10_000  # an integrator, a root finder, a table or a callback, whose work cannot be seen
MOST_INTERMEDIATES = 2**22  # numbers in CasADi's work space, which has a set for each direction or point
MOST_SAMPLES = 500  # instructions of one MX Function that are looked at


@dataclass(frozen=True)
class Size:
    work: float  # of one evaluation
    nodes: float  # that a derivative must transform; a function that is called twice counts once


# A build asks several times, and sampling a small MX graph takes as long as differentiating it.
_SIZES: WeakKeyDictionary[ca.Function, Size] = WeakKeyDictionary()


def size_of(function: ca.Function) -> Size:
    if function not in _SIZES:
        known: dict[int, Size] = {}
        work = _work(function, known)
        _SIZES[function] = Size(work, sum(size.nodes for size in known.values()))
    return _SIZES[function]


def _work(function: ca.Function, known: dict[int, Size]) -> float:
    key = hash(function)
    if key not in known:
        known[key] = _own_size(function, known)
    return known[key].work


def _own_size(function: ca.Function, known: dict[int, Size]) -> Size:
    if function.is_a("SXFunction"):
        return Size(function.n_instructions(), function.n_instructions())
    if function.is_a("Map"):
        info = function.info()
        return Size(info["n"] * _work(info["f"], known), MATRIX_NODE)
    if not function.is_a("MXFunction"):
        return Size(OPAQUE_CALL, MATRIX_NODE)
    count = function.n_instructions()
    samples = min(count, MOST_SAMPLES)
    work = sum(_node_work(function, i * count // samples, known) for i in range(samples))
    return Size(work * count / max(samples, 1), MATRIX_NODE * count)


def _node_work(function: ca.Function, place: int, known: dict[int, Size]) -> float:
    kind = function.instruction_id(place)
    if kind in (ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT):
        return MATRIX_NODE
    node = function.instruction_MX(place)
    if kind == ca.OP_CALL:
        return MATRIX_NODE + _work(node.which_function(), known)
    if kind == ca.OP_MTIMES:
        return MATRIX_NODE + node.dep(1).nnz() * node.dep(2).nnz() / max(1, node.dep(1).size2())
    return MATRIX_NODE + node.nnz()
