"""Single shooting beside Ipopt: swing a pendulum through many waypoints with the least effort.

Each waypoint depends on every torque before it, so the Jacobian and the Hessian are dense, while a product
with the Jacobian costs about two simulations. lrambo notices this, and never forms either matrix.
"""

import casadi as ca
import numpy as np

import lrambo_casadi

WAYPOINTS, STEPS_BETWEEN, STEP, MAX_TORQUE = 150, 10, 0.3, 0.8


def slope(state, torque):
    return ca.vertcat(state[1], torque - ca.sin(state[0]) - 0.6 * state[1])


start, controls = ca.SX.sym("start", 2), ca.SX.sym("controls", STEPS_BETWEEN)
state = start
for torque in ca.vertsplit(controls):
    midpoint = state + STEP / 2 * slope(state, torque)
    state = state + STEP * slope(midpoint, torque)
to_next_waypoint = ca.Function("to_next_waypoint", [start, controls], [state])

torques = ca.MX.sym("torque", STEPS_BETWEEN, WAYPOINTS)
angles = to_next_waypoint.mapaccum(WAYPOINTS)([0, 0], torques)[0, :]
nlp = {"x": ca.vec(torques), "f": STEP * ca.sumsqr(torques), "g": angles.T}
numbers = np.arange(1, WAYPOINTS + 1)
targets = 0.5 * np.sin(0.6 * numbers) + 0.3 * np.sin(0.23 * numbers)

# Ipopt's exact Hessian takes long here. The time limit stops it, and the comparison goes on.
bounds = {"lbx": -MAX_TORQUE, "ubx": MAX_TORQUE, "lbg": targets, "ubg": targets}
comparison = lrambo_casadi.compare(nlp, x0=0.1, time_limit=4, **bounds)
print(comparison)
comparison.plot().savefig("single_shooting.png")
print("Wrote single_shooting.png")
