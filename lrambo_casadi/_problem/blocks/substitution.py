"""Put blocks in the place of the nodes that they do faster."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ..._native.parts import kinds_of
from ..chain.lifting import as_calls, column_of
from ..chain.network import Unsuited, unless_unsuited
from ..expressions import Expressions
from .node import Node
from .product import Product, large_matrix
from .recurrence import Recurrence


def with_blocks(model: Expressions) -> tuple[Any, list[Node]]:
    """(f, g) for sweeps of the first order, and the nodes that must outlive them."""
    outputs, nodes = model.stacked, []
    kinds = kinds_of(model.nlp) if model.nlp.is_a("MXFunction") else []
    refused: set[int] = set()
    # From the last on, since a replacement renews every node that follows it.
    for place, kind in reversed(list(enumerate(kinds))):
        if kind in (ca.OP_MTIMES, ca.OP_CALL):
            old = model.nlp.instruction_MX(place)
            with unless_unsuited():
                node, new = _for_product(old) if kind == ca.OP_MTIMES else _for_call(old, model, refused)
                outputs = ca.graph_substitute([outputs], [old], [new])[0]
                nodes.append(node)
    return outputs, nodes


def _for_product(old: ca.MX) -> tuple[Node, ca.MX]:
    addend, left, right = map(old.dep, range(3))
    is_left = left.is_constant()
    matrix, other = large_matrix(left if is_left else right), right if is_left else left.T
    if matrix is None or not (other.is_dense() and old.is_dense()):
        raise Unsuited
    node = Node(Product(matrix if is_left else matrix.T, other.size2()))
    product = ca.reshape(node(ca.vec(other)), -1, other.size2())
    return node, addend + (product if is_left else product.T)


def _for_call(old: ca.MX, model: Expressions, refused: set[int]) -> tuple[Node, ca.MX]:
    function = old.which_function()
    if hash(function) in refused or not function.is_a("MXFunction"):
        raise Unsuited
    refused.add(hash(function))
    node = Node(Recurrence(function, model.setting.for_parts()))
    refused.remove(hash(function))
    shapes = [function.sparsity_out(i) for i in range(function.n_out())]
    results = node(ca.vertcat(*(column_of(old.dep(i)) for i in range(old.n_dep()))))
    columns = ca.vertsplit(results, np.cumsum([0, *(each.nnz() for each in shapes)]).tolist())
    return node, as_calls([list(map(ca.sparsity_cast, columns, shapes))])[0]
