"""Some rows of g, and the user's derivatives for those rows alone."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from .._engine.records import Derivatives
from .._types import Indices


def select_rows(column: Any, rows: Indices) -> Any:
    """`column[rows]` for sorted rows. Plain MX indexing would evaluate every block of a concatenation."""
    if not rows.size:
        return type(column)(0, 1)
    if isinstance(column, ca.MX) and column.is_op(ca.OP_VERTCAT):
        blocks = [column.dep(index) for index in range(column.n_dep())]
        sizes = np.array([block.numel() for block in blocks])
        needed = np.zeros(sizes.size, dtype=bool)
        needed[np.searchsorted(np.cumsum(sizes), rows, side="right")] = True
        rows = np.cumsum(np.repeat(needed, sizes))[rows] - 1
        column = ca.vertcat(*(blocks[index] for index in np.flatnonzero(needed)))
    return column if rows.size == column.numel() else column[rows.tolist()]


def restrict_derivatives(derivatives: Derivatives | None, rows: Indices) -> Derivatives | None:
    """The rows that are left out must be affine, so that they add nothing to the Hessian."""
    if derivatives is None:
        return None
    jacobian, hessian, kept = derivatives.jac_g, derivatives.hess_lag, rows.tolist()
    if jacobian is not None:
        inputs = _symbols(jacobian)
        outputs = [each[kept, :] for each in jacobian.call(inputs)]
        jacobian = ca.Function(jacobian.name(), inputs, outputs, jacobian.name_in(), jacobian.name_out())
    if hessian is not None:
        *inputs, all_weights = _symbols(hessian)
        kind = type(all_weights)
        weights, spread = kind.sym("lam_g", rows.size), kind.zeros(all_weights.numel())
        spread[kept] = weights
        outputs = hessian.call([*inputs, spread])
        hessian = ca.Function(
            hessian.name(), [*inputs, weights], outputs, hessian.name_in(), hessian.name_out()
        )
    return replace(derivatives, jac_g=jacobian, hess_lag=hessian)


def _symbols(function: ca.Function) -> list[Any]:
    return list(function.sx_in() if function.is_a("SXFunction") else function.mx_in())
