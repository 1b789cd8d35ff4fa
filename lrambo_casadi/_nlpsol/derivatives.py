"""The user's own derivatives, from the options `grad_f`, `jac_g` and `hess_lag`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca

from .errors import InputError
from .model import Model

Shape = tuple[int, int]

SIGNATURES = {
    "grad_f": (["x", "p"], ["f", "grad_f_x"]),
    "jac_g": (["x", "p"], ["g", "jac_g_x"]),
    "hess_lag": (["x", "p", "lam_f", "lam_g"], ["hess_gamma_x_x"]),
}


def read_derivatives(options: Mapping[str, Any], model: Model) -> dict[str, ca.Function]:
    """By the names of the options, checked against the model, and on its dense columns."""
    oracle = model.oracle
    x, p, g = oracle.sparsity_in(0), oracle.sparsity_in(1), oracle.sparsity_out(1)
    n, m = x.nnz(), g.nnz()
    inputs = [x, p, ca.Sparsity.scalar(), g]
    outputs = {"grad_f": [(1, 1), (n, 1)], "jac_g": [(m, 1), (m, n)], "hess_lag": [(n, n)]}
    return {
        name: _on_columns(name, options[name], inputs[: len(signature[0])], outputs[name])
        for name, signature in SIGNATURES.items()
        if name in options and not options[name].is_null()
    }


def _on_columns(name: str, function: ca.Function, inputs: list[ca.Sparsity], shapes: list[Shape]) -> Any:
    names_in, names_out = SIGNATURES[name]
    if (function.n_in(), function.n_out()) != (len(inputs), len(shapes)):
        raise InputError(
            f"lrambo: option '{name}' must map ({', '.join(names_in)}) to ({', '.join(names_out)}); "
            f"got {function}."
        )
    kind = ca.SX if function.is_a("SXFunction") else ca.MX
    columns = [kind.sym(label, each.nnz()) for label, each in zip(names_in, inputs, strict=True)]
    arguments = []
    for index, (sparsity, column) in enumerate(zip(inputs, columns, strict=True)):
        taken = function.size_in(index)
        if 0 in taken:  # It does without this input.
            arguments.append(kind(*taken))
        else:
            arguments.append(_reshaped(name, names_in[index], kind(sparsity, column), taken, swapped=True))
    results = [
        _reshaped(name, label, result, shape)
        for label, result, shape in zip(names_out, function.call(arguments), shapes, strict=True)
    ]
    # The values and the gradient are dense, and the matrices keep their patterns.
    results = [
        result if label.startswith(("jac", "hess")) else ca.densify(result)
        for label, result in zip(names_out, results, strict=True)
    ]
    return ca.Function(f"given_{name}", columns, results, names_in, names_out)


def _reshaped(name: str, label: str, matrix: Any, shape: Shape, swapped: bool = False) -> Any:
    """A row may stand for a column. With `swapped`, it is `shape` that the user's Function has."""
    if matrix.shape == shape:
        return matrix
    if matrix.is_empty() and 0 in shape:
        return type(matrix)(*shape)
    if matrix.is_vector() and matrix.T.shape == shape:
        return matrix.T
    found, needed = (shape, matrix.shape) if swapped else (matrix.shape, shape)
    raise InputError(
        f"lrambo: in option '{name}', '{label}' is {found[0]}x{found[1]}, and the model needs "
        f"{needed[0]}x{needed[1]}."
    )
