"""What the Python Callbacks in a graph can give, found without building a sparsity pattern.

CasADi takes a Callback's Jacobian as dense, and for a large one that pattern alone takes gigabytes.
"""

from __future__ import annotations

import gc

import casadi as ca

from .._native.parts import parts_of

FEWEST_NUMBERS = (
    32  # in and out; a smaller Callback's Jacobian takes no more sweeps than a step from products
)


def _callbacks(nlp: ca.Function) -> list[ca.Function]:
    return [part for part in parts_of(nlp) if part.class_name() == "CallbackInternal"]


def simulator_entries(nlp: ca.Function) -> int:
    """Those in the Jacobian of the largest Callback that gives both products, and no matrix or pattern."""
    large = {hash(part) for part in _callbacks(nlp) if min(part.nnz_in(), part.nnz_out()) >= FEWEST_NUMBERS}
    if not large:
        return 0
    # Only the Python object says what it offers, and a graph has no way back to it.
    objects = (
        each for each in gc.get_objects() if issubclass(type(each), ca.Callback) and "this" in vars(each)
    )
    owners = (each for each in objects if not each.is_null() and ca.Function.__hash__(each) in large)
    return max((each.nnz_in() * each.nnz_out() for each in owners if _gives_only_products(each)), default=0)


def _gives_only_products(callback: ca.Callback) -> bool:
    pairs = ((i, j) for i in range(callback.n_out()) for j in range(callback.n_in()))
    has_matrix = callback.has_jacobian() or any(callback.has_jac_sparsity(*pair) for pair in pairs)
    return bool(callback.has_forward(1) and callback.has_reverse(1) and not has_matrix)


def has_second_derivatives(nlp: ca.Function) -> bool:
    """Whether each large Callback has. CasADi would find that out only after a slow colouring."""
    try:
        for part in _callbacks(nlp):
            if part.nnz_in() >= FEWEST_NUMBERS:
                part.reverse(1).forward(1)
    except RuntimeError:
        return False
    return True
