"""Design the cheapest cylindrical tank in Pyomo, and read the duals as the prices of its requirements."""

import math

import pyomo.environ as pyo

WALL_PRICE, LID_PRICE, FLOOR_PRICE = 120, 90, 310  # per square metre

model = pyo.ConcreteModel("tank")
model.radius = pyo.Var(bounds=(0.5, None), initialize=3)
model.height = pyo.Var(bounds=(0.5, None), initialize=3)
base = math.pi * model.radius**2
wall = 2 * math.pi * model.radius * model.height
model.cost = pyo.Objective(expr=WALL_PRICE * wall + (LID_PRICE + FLOOR_PRICE) * base)

units = {"volume": "m^3", "height": "m", "footprint": "m^2"}
model.limit = pyo.Param(list(units), initialize={"volume": 500, "height": 9, "footprint": 80}, mutable=True)
model.requirement = pyo.Constraint(list(units))
model.requirement["volume"] = base * model.height >= model.limit["volume"]
model.requirement["height"] = model.height <= model.limit["height"]
model.requirement["footprint"] = base <= model.limit["footprint"]
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)


def least_cost():
    pyo.assert_optimal_termination(pyo.SolverFactory("lrambo").solve(model))
    return pyo.value(model.cost)


cost = least_cost()
print(f"radius {model.radius.value:.3f} m, height {model.height.value:.3f} m, cost {cost:.2f}\n")
prices = {name: model.dual[model.requirement[name]] for name in units}

# A dual predicts what raising a limit costs. Solving again with the raised limit checks it.
STEP = 0.01
print(f"{'one more':<20}{'dual':>10}{'solved again':>15}")
for name, unit in units.items():
    model.limit[name].value += STEP
    change = (least_cost() - cost) / STEP
    model.limit[name].value -= STEP
    print(f"{f'{unit} of {name}':<20}{prices[name]:>10.2f}{round(change, 2) + 0.0:>15.2f}")
print("\nVolume costs money, headroom saves it, and land is worth nothing while some lies unused.")
