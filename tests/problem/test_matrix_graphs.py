"""Which MX graphs are expanded, and what a dense line costs those that are not."""

import casadi as ca
import numpy as np
import pytest
from support.matrices import assert_as_casadi

from lrambo_casadi._problem import symbolic
from lrambo_casadi._problem.expansion import expanded


def by_steps(width, last=lambda state: state):
    x = state = ca.MX.sym("x", width)
    for _ in range(20):
        state = ca.sin(state) + x
    return ca.Function("f", [x], [last(state)])


def test_small_nodes_are_expanded_and_large_ones_are_not():
    assert expanded(by_steps(2)).is_a("SXFunction") and expanded(by_steps(500)).is_a("MXFunction")


@pytest.mark.parametrize(
    "last",
    [
        lambda state: state.attachAssert(state[0] > 0, "positive"),
        lambda state: ca.solve(ca.diag(state) + 1, state),
        lambda state: ca.stop_diff(state, 1),
    ],
)
def test_what_expansion_would_change_is_kept(last):
    assert expanded(by_steps(2, last)).is_a("MXFunction")


def test_dense_lines_are_split_off_before_colouring(monkeypatch):
    monkeypatch.setattr(symbolic, "LONG_SIDE", 0)
    x, p, jacobian, longest = ca.MX.sym("x", 200), ca.MX.sym("p", 0), ca.jacobian, []

    def watched(outputs, *arguments):
        matrix = jacobian(outputs, *arguments)
        longest.append(np.diff(matrix.sparsity().T.colind()).max())
        return matrix

    monkeypatch.setattr(ca, "jacobian", watched)
    f, g = ca.sum1(ca.cos(x * x[5])), ca.vertcat(x[:9] * x[5], ca.sumsqr(x[::2]), x[9:] * x[5], ca.sum1(x))
    graph = assert_as_casadi(x, p, f, g, [(np.cos(np.arange(200)), [])], by_chain_rule=False)
    assert len(graph.pattern.rows) == 399 + 100 + 200
    assert longest[0] == longest[-1] == 2  # Those between are the reference's.
