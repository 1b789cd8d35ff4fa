"""An Integral is accepted once it is the sum over the discretised set."""

import pyomo.environ as pyo
import pytest
from pyomo import dae


def discretise(block, points):
    pyo.TransformationFactory("dae.finite_difference").apply_to(block, wrt=points, nfe=4)


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.t, m.z = dae.ContinuousSet(bounds=(0, 1)), dae.ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, initialize=0)
    return m


@pytest.mark.parametrize("indexed", [False, True])
def test_declared_after_the_discretisation(either, m, indexed):
    discretise(m, m.t)

    # Its first terms are constant, and merge.
    def term(m, t):
        return (m.x[t] - t) ** 2 + 1 if t > 0.5 else 1

    rule = (lambda m, t, k: term(m, t)) if indexed else term
    m.area = dae.Integral(m.t, *[[1, 2]] * indexed, wrt=m.t, rule=rule)
    m.cost = pyo.Objective(expr=sum(m.area.values()))
    either.solve(m)
    assert [pyo.value(m.cost), m.x[0.75].value] == pytest.approx([1 + indexed, 0.75], abs=1e-6)


def test_a_sum_over_the_old_points_is_refused(solver, m):
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: (m.x[t] - t) ** 2)
    m.cost = pyo.Objective(expr=m.area)
    discretise(m, m.t)
    with pytest.raises(ValueError, match="'area' is an integral that is not discretised"):
        solver.solve(m)
