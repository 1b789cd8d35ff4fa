"""Packages that call a solver on the user's behalf."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.incidence_analysis import solve_strongly_connected_components
from pyomo.contrib.parmest import parmest
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pytest import approx

import pyomo_plugin

DEMANDS = {"scenario0": 1.0, "scenario1": 2.0, "scenario2": 6.0}


def test_multistart_leaves_the_local_minimum(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 2), initialize=1)
    m.cost = pyo.Objective(expr=(m.x**2 - 1) ** 2 + 0.3 * m.x)
    solver.solve(m)
    assert m.x.value > 0
    pyo.SolverFactory("multistart").solve(m, solver="lrambo", strategy="midpoint", iterations=2)
    assert m.x.value == approx(min(np.roots([4, 0, -4, 0.3])), abs=1e-5)


def test_strongly_connected_components(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=1.5, bounds=(0, None))
    m.first = pyo.Constraint(expr=m.x[0] ** 2 == 25)
    m.circle = pyo.Constraint(expr=m.x[1] ** 2 + m.x[2] ** 2 == m.x[0] ** 2)
    m.line = pyo.Constraint(expr=m.x[1] - m.x[2] == 1)
    m.last = pyo.Constraint(expr=m.x[3] == m.x[1] * m.x[2])
    solve_strongly_connected_components(m, solver=solver)
    assert [x.value for x in m.x.values()] == approx([5, 4, 3, 12])


def scenario(name):
    """Order before the demand is known; the best order is a third of the mean demand."""
    from mpisppy.utils import sputils

    m = pyo.ConcreteModel()
    m.order = pyo.Var(bounds=(0, 10), initialize=0)
    m.shortfall = pyo.Var()
    m.balance = pyo.Constraint(expr=m.order + m.shortfall == DEMANDS[name])
    m.ordering = pyo.Expression(expr=2 * m.order**2)
    m.cost = pyo.Objective(expr=m.ordering + m.shortfall**2)
    sputils.attach_root_node(m, m.ordering, [m.order])
    m._mpisppy_probability = 1 / len(DEMANDS)
    return m


def test_mpisppy_extensive_form():
    from mpisppy.opt.ef import ExtensiveForm

    form = ExtensiveForm({"solver": "lrambo"}, list(DEMANDS), scenario)
    form.solve_extensive_form()
    assert form.get_root_solution()["order"] == approx(1, abs=1e-5)


def test_mpisppy_progressive_hedging():
    from mpisppy.opt.ph import PH

    options = {"solver_name": "lrambo", "PHIterLimit": 40, "defaultPHrho": 6, "convthresh": 1e-5}
    options |= {"verbose": False, "display_progress": False, "display_timing": False}
    hedging = PH(options, list(DEMANDS), scenario)
    hedging.ph_main()
    assert [m.order.value for m in hedging.local_scenarios.values()] == approx([1] * 3, abs=1e-3)


class Decay:
    """One noiseless measurement of 3 exp(-t / 2), as parmest wants an experiment."""

    def __init__(self, time):
        self.time = time

    def get_labeled_model(self):
        m = pyo.ConcreteModel()
        m.amount, m.rate, m.level = (pyo.Var(initialize=1) for _ in range(3))
        m.amount.fix()
        m.rate.fix()
        m.law = pyo.Constraint(expr=m.level == m.amount * pyo.exp(-m.rate * self.time))
        m.experiment_outputs = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        m.experiment_outputs[m.level] = 3 * np.exp(-self.time / 2)
        m.unknown_parameters = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        m.unknown_parameters.update((theta, pyo.ComponentUID(theta)) for theta in (m.amount, m.rate))
        m.measurement_error = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        m.measurement_error[m.level] = None
        return m


def test_parmest_through_the_name_ipopt():
    estimator = parmest.Estimator([Decay(time) for time in range(5)], obj_function="SSE")
    with pyomo_plugin.register_as_ipopt():
        residual, theta = estimator.theta_est()
    assert pd.Series(theta).to_dict() == approx({"amount": 3, "rate": 0.5}, abs=1e-4)
    assert residual == approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("factory", "theirs", "ours"),
    [
        (pyo.SolverFactory, "ipopt", "lrambo"),
        (pyo.SolverFactory, "ipopt_v2", "lrambo_v2"),
        (ContribFactory, "ipopt", "lrambo"),
    ],
)
def test_the_name_ipopt_is_taken_only_on_request(hs71, factory, theirs, ours):
    original = factory.get_class(theirs)
    assert original is not factory.get_class(ours)
    with pyomo_plugin.register_as_ipopt():
        assert issubclass(factory.get_class(theirs), factory.get_class(ours))
        factory(theirs).solve(hs71)
    assert pyo.value(hs71.cost) == approx(hs71.optimum)
    assert factory.get_class(theirs) is original
