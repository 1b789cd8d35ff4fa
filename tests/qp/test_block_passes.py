"""Multipliers above the penalty mean inconsistent rows only if the residual is more than rounding."""

from types import SimpleNamespace

import numpy as np
import pytest

from lrambo_casadi._qp.block import block_passes
from lrambo_casadi._qp.passes import ACTIVE, FIRST_PENALTY, Direction


@pytest.mark.parametrize(("residual", "consistent"), [(1e-14, True), (1e-9, False)])
def test_a_short_step_may_leave_the_rounding_of_the_rows(residual, consistent):
    working_set, y = np.array([0, ACTIVE]), np.array([0, 100 * FIRST_PENALTY])
    direction = Direction(working_set, np.array([1e-3, 0]), y, np.zeros(1), np.zeros(1), residual, False)
    problem = SimpleNamespace(
        n=1,
        penalty=FIRST_PENALTY,
        iterate=SimpleNamespace(point=SimpleNamespace(x=np.ones(1)), step_limit=lambda: 1.0),
        bounds=SimpleNamespace(inequality=np.array([True, False])),
        take_pass=lambda *_: direction,
        entering=lambda _: (np.zeros(2), np.zeros(2, dtype=bool)),
    )
    assert block_passes(problem, working_set, np.zeros(1), exact=True)[1] is consistent
