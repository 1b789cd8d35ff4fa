"""A factor from few shared sweeps, for rows whose inner products fade with their distance in the list.

Rows `width` places apart share a sweep, which shows a band of G. Cutting G off beyond the band would make it
indefinite. Its completion of largest determinant has a banded inverse instead, as a Markov chain's covariance
does, and the rows along a simulated trajectory are nearly that: each is regressed on the few before it.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..._types import Array, Indices
from .gram import Gram

REACH = 0.25  # share of the width that counts as the band; further out, other rows of the colour drown it
ASYMMETRY = 0.5  # of the band: if its two triangles differ by more, it shows only the far rows
LEAST_SHARE = 0.1  # of a row's estimated square, below which the other rows of its colour have drowned it


def band_factor(gram: Gram, rows: Indices, width: int, squares: Array, corner: Array) -> Array:
    """R = L' with L L' ~ G + diag(corner). Without a band, the rows start out orthogonal."""
    places = np.arange(len(rows))
    sums = gram.sums(rows, places % width)[:, rows]
    if (R := _completed(sums, corner)) is not None:
        return R
    diagonal = sums[places % width, places]
    return np.diag(np.sqrt(np.where(diagonal > LEAST_SHARE * squares, diagonal, squares) + corner))


def _completed(sums: Array, corner: Array) -> Array | None:
    """Row k of `sums` adds the rows k, k + width, ... of G."""
    width, count = sums.shape
    reach, places = int(REACH * width), np.arange(count)
    window = places[:, None] + np.arange(-reach, 1)
    inside, window = window >= 0, np.maximum(window, 0)
    blocks = sums[window[:, :, None] % width, window[:, None, :]] * (inside[:, :, None] & inside[:, None, :])
    below, above = blocks[:, -1, :-1], blocks[:, :-1, -1]
    if np.linalg.norm(below - above) > ASYMMETRY * np.linalg.norm(below + above):
        return None
    blocks = (blocks + blocks.transpose(0, 2, 1)) / 2
    diagonal = np.arange(reach + 1)
    blocks[:, diagonal, diagonal] += np.where(inside, corner[window], 1.0)
    try:
        factors = np.linalg.cholesky(blocks)
    except np.linalg.LinAlgError:
        return None
    inverse = np.zeros((count, count))
    inverse[inside.nonzero()[0], window[inside]] = np.linalg.inv(factors)[:, -1][inside]
    return np.ascontiguousarray(dtrtri(inverse, lower=1)[0].T)
