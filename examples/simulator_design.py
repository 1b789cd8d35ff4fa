"""Design through a NumPy simulator and its adjoint: the least material that keeps a heated plate cool.

Each link of a grid conducts in proportion to its width, and heat leaves at the middle of one side. The
simulator solves for the temperatures. Its factor then gives each product with the Jacobian in one solve.
"""

import casadi as ca
import numpy as np
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from scipy import sparse
from scipy.sparse.linalg import splu

import lrambo_casadi

SIDE, HOTTEST, THINNEST = 11, 0.5, 0.05

steps, same = sparse.diags([1.0, -1.0], [0, 1], (SIDE - 1, SIDE)), sparse.identity(SIDE)
links = sparse.vstack([sparse.kron(steps, same), sparse.kron(same, steps)]).tocsr()
places = np.indices((SIDE, SIDE)).reshape(2, -1).T
is_warm = np.arange(SIDE**2) != SIDE // 2  # the other node is the sink


class Plate:
    """Solves D' diag(widths) D temperatures = heat. The products reuse the factor of the last simulation."""

    D = links[:, is_warm]
    heat = (1 + places[is_warm, 1] / SIDE) / SIDE**2
    sweeps = 0

    def temperatures(self, widths):
        self.factor = splu((self.D.T @ sparse.diags(widths) @ self.D).tocsc())
        temperatures = self.solve(self.heat)
        self.drops = self.D @ temperatures
        return temperatures

    def tangent(self, widths, v):
        return -self.solve(self.D.T @ (self.drops * v))

    def adjoint(self, widths, w):
        return -self.drops * (self.D @ self.solve(w))

    def solve(self, right):
        self.sweeps += 1
        return self.factor.solve(right)


plate, (n, m) = Plate(), Plate.D.shape
temperatures = lrambo_casadi.simulator(
    plate.temperatures, inputs=n, outputs=m, forward=plate.tangent, reverse=plate.adjoint
)
widths = ca.MX.sym("widths", n)
nlp = {"x": widths, "f": ca.sum1(widths + widths**2 / 10), "g": temperatures(widths)}
solver = lrambo_casadi.nlpsol("design", "lrambo", nlp, {"print_time": False, "lrambo": {"print_level": 0}})
result = solver(x0=4, lbx=THINNEST, ubg=HOTTEST)
stats = solver.stats()
print(f"{stats['return_status']}: cost {float(result['f']):.2f} after {stats['iter_count']} iterations.")
print(f"That took {plate.sweeps} sweeps. One Jacobian takes {m}.")

figure, axes = pyplot.subplots(figsize=(6, 5), layout="constrained")
ends = places[links.indices.reshape(-1, 2)]
axes.add_collection(LineCollection(ends, linewidths=2 * result["x"].full().ravel(), color="0.3", zorder=0))
nodes = axes.scatter(*places[is_warm].T, c=result["g"].full().ravel(), cmap="inferno", vmin=0)
axes.set(aspect="equal", title="Widths of the links", xticks=[], yticks=[])
figure.colorbar(nodes, label="temperature")
figure.savefig("simulator_design.png")
print("Wrote simulator_design.png")
