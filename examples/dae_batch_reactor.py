"""Optimal control with pyomo.dae, beside Ipopt: the temperatures that give the most B in A -> B -> C."""

import pyomo.environ as pyo
from pyomo import dae

import pyomo_plugin

model = pyo.ConcreteModel("batch reactor")
model.time = dae.ContinuousSet(bounds=(0, 1))
model.a = pyo.Var(model.time, initialize=0.5)
model.b = pyo.Var(model.time, initialize=0.5)
model.heat = pyo.Var(model.time, bounds=(0, 1), initialize=0.4)  # from 298 K at 0 to 398 K at 1
model.a_rate = dae.DerivativeVar(model.a)
model.b_rate = dae.DerivativeVar(model.b)
model.a[0].fix(1)
model.b[0].fix(0)


def kelvin(time):
    return 298 + 100 * model.heat[time]


def formation(time):
    return 4000 * pyo.exp(-2500 / kelvin(time)) * model.a[time] ** 2


def decay(time):
    return 620000 * pyo.exp(-5000 / kelvin(time)) * model.b[time]


@model.Constraint(model.time)
def a_balance(model, time):
    return model.a_rate[time] == -formation(time) if time > 0 else pyo.Constraint.Skip


@model.Constraint(model.time)
def b_balance(model, time):
    return model.b_rate[time] == formation(time) - decay(time) if time > 0 else pyo.Constraint.Skip


model.percent_yield = pyo.Objective(expr=100 * model.b[1], sense=pyo.maximize)
collocation = pyo.TransformationFactory("dae.collocation")
collocation.apply_to(model, nfe=20, ncp=3)
collocation.reduce_collocation_points(model, var=model.heat, ncp=1, contset=model.time)

print(pyomo_plugin.compare(model))

# The comparison has left the model as it was.
pyo.assert_optimal_termination(pyo.SolverFactory("lrambo").solve(model))
print(f"\n{'time':>6}{'kelvin':>9}{'A':>8}{'B':>8}")
for time in model.time.get_finite_elements()[2::2]:
    print(f"{time:6.2f}{pyo.value(kelvin(time)):9.1f}{model.a[time].value:8.3f}{model.b[time].value:8.3f}")
