"""The lengths of a few lines of a Jacobian, without its whole pattern, which may be huge."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .._types import Indices

SAMPLES = 64  # lines of a matrix whose entries one pass of CasADi counts
OUTLIERS = 2  # of them, which may be dense without saying anything about the others
SEED = 0  # fixed, so that a solve is repeatable
FEW_VARIABLES = 16  # up to which even a dense Hessian costs less than a sample of it


def sampled_row_length(outputs: Any, x: Any) -> float:
    """The mean number of entries in a row."""
    rows = _sample(outputs.numel())
    counts = np.diff(ca.jacobian_sparsity(outputs[rows], x).T.colind())
    return _trimmed_mean(counts, outputs.numel())


def sampled_columns(function: ca.Function) -> ca.Sparsity:
    """Some columns of the Jacobian of the last output by the first input."""
    x, *others = function.mx_in()
    n, columns = x.numel(), _sample(x.numel())
    moves = ca.MX.sym("moves", len(columns))
    choice = ca.DM(ca.Sparsity.triplet(n, len(columns), columns, list(range(len(columns)))), 1.0)
    return ca.jacobian_sparsity(function.call([x + ca.mtimes(choice, moves), *others])[-1], moves)


def sampled_column_length(function: ca.Function) -> float:
    return _trimmed_mean(np.diff(sampled_columns(function).colind()), function.nnz_in(0))


def _sample(count: int) -> list[int]:
    """One at random from each of SAMPLES equal stretches, since equal strides can match the model's."""
    if count <= SAMPLES:
        return list(range(count))
    ends = np.arange(SAMPLES + 1) * count // SAMPLES
    return np.random.default_rng(SEED).integers(ends[:-1], ends[1:]).tolist()


def _trimmed_mean(counts: Indices, population: int) -> float:
    return float(np.mean(counts if len(counts) == population else np.sort(counts)[:-OUTLIERS]))
