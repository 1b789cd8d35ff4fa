"""Problem 14 of Hock and Schittkowski, with the iterates drawn over the contours and the feasible set."""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

import lrambo_casadi


def objective(x, y):
    return (x - 2) ** 2 + (y - 1) ** 2


def ellipse(x, y):
    return x**2 / 4 + y**2


def line(x):
    return (x + 1) / 2


lrambo_casadi.register()
opti = ca.Opti()
point = opti.variable(2)
opti.minimize(objective(point[0], point[1]))
opti.subject_to(ellipse(point[0], point[1]) <= 1)
opti.subject_to(point[1] == line(point[0]))
opti.set_initial(point, [2, 2])

iterates = []
opti.callback(lambda iteration: iterates.append(opti.debug.value(point)))
opti.solver("lrambo", {"print_time": False})
solution = opti.solve()
print(f"\nobjective {solution.value(opti.f):.7f} at {solution.value(point)}")

figure, axes = plt.subplots(figsize=(7, 5), layout="constrained")
x, y = np.meshgrid(np.linspace(-2.3, 3, 300), np.linspace(-1.2, 2.4, 300))
contours = axes.contour(x, y, objective(x, y), [0.25, 1, 2, 4, 7, 11, 16], colors="grey", linewidths=0.6)
axes.clabel(contours, fmt="%g")
angles = np.linspace(0, 2 * np.pi, 200)
axes.fill(2 * np.cos(angles), np.sin(angles), alpha=0.15, label="inequality")
axes.plot(x[0], line(x[0]), "--", color="C0", linewidth=1, label="equality")
feasible = x[0][ellipse(x[0], line(x[0])) <= 1]
axes.plot(feasible, line(feasible), color="C0", linewidth=4, label="feasible set")
axes.plot(*np.transpose(iterates), "o-", color="C3", label="iterates")
axes.plot(*solution.value(point), "k*", markersize=13, label="solution")
axes.annotate("start", iterates[0], xytext=(8, 4), textcoords="offset points")
axes.set(title="HS14", xlabel="x", ylabel="y", aspect="equal")
axes.legend(loc="upper left")
figure.savefig("hs14_iterates.png")
print("Wrote hs14_iterates.png")
