"""Sparse products, by SciPy's loops and by what stands in for them."""

import numpy as np
import pytest

from lrambo_casadi import _sparse
from lrambo_casadi._model import Pattern


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("density", [0, 0.3, 1])
def test_products_are_added_to_the_total(monkeypatch, compiled, density):
    assert _sparse.csr_matvec is not None
    if not compiled:
        monkeypatch.setattr(_sparse, "csr_matvec", None)
        monkeypatch.setattr(_sparse, "csc_matvec", None)
    rng = np.random.default_rng(0)
    matrix, v = rng.normal(size=(7, 7)) * (rng.random((7, 7)) < density), rng.normal(size=14)[::2]

    def of(matrix):
        return _sparse.Products(Pattern(*matrix.shape[::-1], *matrix.nonzero())), matrix[matrix != 0]

    products, entries = of(matrix[:4])
    assert products.forward(entries, v, np.ones(4)) == pytest.approx(1 + matrix[:4] @ v)
    assert products.reverse(entries, v[:4], np.ones(7)) == pytest.approx(1 + v[:4] @ matrix[:4])
    products, entries = of(matrix)
    assert products.symmetric(entries, v, np.ones(7)) == pytest.approx(1 + (matrix + matrix.T) @ v)
