"""Reductions must not depend on where a vector lies in memory, or a solve would not be repeatable."""

import numpy as np
import pytest

from lrambo_casadi._vectors import largest, length, median, total_size


@pytest.mark.parametrize("reduction", [largest, length, median, total_size])
def test_a_reduction_gives_the_same_bits_at_every_address(reduction):
    for v in np.random.default_rng(0).normal(size=(20, 783)):
        copies = [np.r_[np.zeros(offset), v][offset:] for offset in range(8)]
        assert len(set(map(reduction, copies))) == 1
