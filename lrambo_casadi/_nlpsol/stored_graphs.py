"""Graphs that hold a solver's node. CasADi would write them without complaint, and fail to read them.

CasADi's streams write each object once, and by its number from then on. So a pickle sends the nodes through
a stream first, and keeps only the text that follows. Loading sends new nodes through a stream that shares its
numbers with the reader. A file or a string has no way back into Python, so those are refused.
"""

from __future__ import annotations

import copyreg
import functools
import pickle
import weakref
from collections.abc import Callable
from typing import Any

import casadi as ca

from .._native.parts import GRAPHS, LOOP, parts_of
from . import pickling
from .errors import InputError
from .function import ANCHOR, NodeOwner
from .node import Node

NOT_LOADABLE = (
    "CasADi could not load '{graph}' again, as the solver '{solver}' in it runs in Python. Use pickle."
)
NO_CODE = (
    "CasADi cannot generate C code for '{graph}', as the solver '{solver}' in it runs in Python. "
    "Call `generate` on the solver itself, or on the result of `Opti.to_function`."
)
# The methods that write a Function, its place among their arguments, and why they must not.
WRITERS = (
    (ca.Function, "serialize", 0, NOT_LOADABLE),
    (ca.Function, "save", 0, NOT_LOADABLE),
    (ca.SerializerBase, "pack", 1, NOT_LOADABLE),
    (ca.Function, "generate", 0, NO_CODE),
    (ca.CodeGenerator, "add", 1, NO_CODE),
)

_nodes: weakref.WeakValueDictionary[int, Node] = weakref.WeakValueDictionary()
_native_pack = ca.SerializerBase.pack


def watch(node: Node) -> None:
    """From now on, graphs may hold it. CasADi is left alone until there is such a node."""
    _guard_writers()
    _nodes[id(node)] = node


@functools.cache
def _guard_writers() -> None:
    copyreg.pickle(ca.Function, _reduce)
    for owner, name, place, obstacle in WRITERS:
        setattr(owner, name, _guarded(getattr(owner, name), place, obstacle))


def _guarded(native: Callable[..., Any], place: int, obstacle: str) -> Callable[..., Any]:
    @functools.wraps(native)
    def method(*arguments: Any) -> Any:
        for given in arguments[place : place + 1]:
            for function in given if isinstance(given, list | tuple) else [given]:
                if isinstance(function, ca.Function) and (nodes := _nodes_in(function)):
                    names = {"graph": function.name(), "solver": nodes[0].runner.name}
                    raise InputError(f"lrambo: {obstacle.format(**names)}")
        return native(*arguments)

    return method


def _written(stream: ca.StringSerializer, function: ca.Function) -> str:
    _native_pack(stream, function)
    return str(stream.encode())


def _nodes_in(function: ca.Function) -> list[Node]:
    """A stream sees into every kind of Function. A node that it has met is written as the same number."""
    nodes = [node for reference in _nodes.valuerefs() if (node := reference()) is not None]
    if not nodes or all(part.class_name() in (*GRAPHS, LOOP) for part in parts_of(function)):
        return []
    stream = ca.StringSerializer()
    _written(stream, function)
    return [node for node in nodes if _written(stream, node) == _written(stream, node)]


def _reduce(function: ca.Function) -> Any:
    nodes = _nodes_in(function)
    if not nodes:
        return copyreg.__newobj__, (ca.Function,), function.__getstate__()  # type: ignore[attr-defined]
    pickling.require_storable(function, apart_from=nodes)
    stream = ca.StringSerializer()
    state = {
        "version": pickling.FORMAT_VERSION,
        "casadi": ca.__version__,
        "solvers": [node.solver() for node in nodes],
        "header": stream.encode(),
        "nodes": [_written(stream, node) for node in nodes],
    }
    return restore_graph, (state | {"graph": _written(stream, function)},)


def restore_graph(state: dict[str, Any]) -> ca.Function:
    """Stored graphs refer to this function by module and name, so a move needs a line in `_old_paths`."""
    pickling.require_version(state)
    solvers: list[NodeOwner] = state["solvers"]
    stream, reader = ca.StringSerializer(), ca.StringDeserializer(state["header"])
    stream.encode()
    stream.connect(reader)
    # Only the same text is sure to give the objects the same numbers.
    if [_written(stream, solver._node) for solver in solvers] != state["nodes"]:
        raise pickle.UnpicklingError(
            f"lrambo: this graph around a solver was stored under casadi {state['casadi']}, and cannot be "
            f"loaded under {ca.__version__}. Pickle the solver alone, and build the graph after loading it."
        )
    reader.decode(state["graph"])
    graph = reader.unpack()
    anchors = [part for part in parts_of(graph) if part.name() == ANCHOR]
    for solver in solvers:
        solver._lend_node([graph, *anchors])
    return graph
