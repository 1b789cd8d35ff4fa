"""Solve one model through CasADi and through Pyomo, and read its multipliers.

The model asks for the point of the unit disc nearest to (2, 1) whose first coordinate is at most 0.8.
"""

import casadi as ca
import pyomo.environ as pyo

import lrambo_casadi

print("=== CasADi ===")
x = ca.SX.sym("x", 2)
nlp = {"x": x, "f": (x[0] - 2) ** 2 + (x[1] - 1) ** 2, "g": x[0] ** 2 + x[1] ** 2}
solver = lrambo_casadi.nlpsol("solver", "lrambo", nlp, {"print_time": False})
result = solver(x0=[0, 0], ubx=[0.8, ca.inf], ubg=1)
assert solver.stats()["success"]

print(f"\nx = {float(result['x'][0]):.6f}, y = {float(result['x'][1]):.6f}")
print(f"multiplier of the disc:  {float(result['lam_g']):.6f}")
print(f"multiplier of the bound: {float(result['lam_x'][0]):.6f}")

print("\n=== Pyomo ===")
model = pyo.ConcreteModel()
model.x = pyo.Var(bounds=(None, 0.8), initialize=0)
model.y = pyo.Var(initialize=0)
model.distance = pyo.Objective(expr=(model.x - 2) ** 2 + (model.y - 1) ** 2)
model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 1)
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
pyo.assert_optimal_termination(pyo.SolverFactory("lrambo").solve(model, tee=True))

print(f"\nx = {model.x.value:.6f}, y = {model.y.value:.6f}")
print(f"multiplier of the disc:  {model.dual[model.disc]:.6f}")
print(f"multiplier of the bound: {model.rc[model.x]:.6f}")
print("\nEach host keeps its own sign: Pyomo's multiplier is the objective's slope in the bound.")
