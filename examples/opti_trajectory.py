"""The quickest flight of a point mass round two obstacles, with limits on speed and thrust, in Opti."""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

import lrambo_casadi

INTERVALS = 40
START, GOAL = [0, 0], [10, 0]
OBSTACLES = [([3, -0.5], 1.3), ([7, 0.6], 1.4)]  # centre and radius
MAX_SPEED, MAX_THRUST = 2.5, 2.0

lrambo_casadi.register()
opti = ca.Opti()
position, velocity = opti.variable(2, INTERVALS + 1), opti.variable(2, INTERVALS + 1)
thrust, duration = opti.variable(2, INTERVALS), opti.variable()
step = duration / INTERVALS
# The small price on thrust makes it unique where the speed limit holds.
opti.minimize(duration + 0.02 * step * ca.sumsqr(thrust))

opti.subject_to(velocity[:, 1:] == velocity[:, :-1] + step * thrust)
opti.subject_to(position[:, 1:] == position[:, :-1] + step * (velocity[:, 1:] + velocity[:, :-1]) / 2)
opti.subject_to([position[:, 0] == START, position[:, -1] == GOAL])
opti.subject_to([velocity[:, 0] == 0, velocity[:, -1] == 0, duration >= 1])
opti.subject_to(ca.sum1(velocity**2) <= MAX_SPEED**2)
opti.subject_to(ca.sum1(thrust**2) <= MAX_THRUST**2)
for centre, radius in OBSTACLES:
    opti.subject_to(ca.sum1((position - ca.DM(centre)) ** 2) >= radius**2)

opti.set_initial(position, np.linspace(START, GOAL, INTERVALS + 1).T)
opti.set_initial(velocity[0, :], 1)
opti.set_initial(duration, 10)
opti.solver("lrambo", {"print_time": False}, {"print_level": 3})
solution = opti.solve()
print(f"\nThe flight takes {solution.value(duration):.3f} s.")

figure, (path, limits) = plt.subplots(2, figsize=(7, 6), layout="constrained")
for centre, radius in OBSTACLES:
    path.add_patch(plt.Circle(centre, radius, color="lightgrey"))
path.plot(*solution.value(position), ".-")
path.set(title="Quickest path", xlabel="x [m]", ylabel="y [m]", aspect="equal")
times = np.linspace(0, solution.value(duration), INTERVALS + 1)
limits.plot(times, np.hypot(*solution.value(velocity)), color="C0", label="speed [m/s]")
limits.stairs(np.hypot(*solution.value(thrust)), times, baseline=None, color="C1", label="thrust [m/s²]")
limits.hlines([MAX_SPEED, MAX_THRUST], 0, times[-1], colors=["C0", "C1"], linestyles=":")
limits.set(title="Speed and thrust, with their limits", xlabel="time [s]", ylim=(0, 3.2))
limits.legend(loc="upper center", ncols=2)
figure.savefig("opti_trajectory.png")
print("Wrote opti_trajectory.png")
