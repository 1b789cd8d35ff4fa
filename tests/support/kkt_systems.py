"""Small KKT systems for each solver."""

import casadi as ca
import numpy as np

from lrambo_casadi._hessian.base import Compact
from lrambo_casadi._hessian.compact import Pairs, lbfgs, lsr1
from lrambo_casadi._iterate import Bounds
from lrambo_casadi._kkt.direct.solver import DirectSolver
from lrambo_casadi._kkt.seminormal import bennett
from lrambo_casadi._kkt.seminormal import solver as seminormal
from lrambo_casadi._kkt.seminormal.mixed import MixedMatrices
from lrambo_casadi._kkt.stored.solver import StoredSolver
from lrambo_casadi._model import Scales
from lrambo_casadi._problem.graph import Graph
from lrambo_casadi._problem.jacobian import JacobianModel
from lrambo_casadi._problem.products import ProductModel

N, MEMORY = 14, 4


def set_up(name, A):
    """The solver and the model g = A sin(x), whose Jacobian at x is A cos(x)."""
    x = ca.SX.sym("x", A.shape[1])
    graph = Graph(ca.Function("nlp", [x, ca.SX(0, 1)], [ca.SX(1), ca.sparsify(ca.DM(A)) @ ca.sin(x)]), {})
    if name == "seminormal":
        solver, model = seminormal.SeminormalSolver(bennett, MixedMatrices, lambda: None), ProductModel(graph)
    elif name == "stored":
        solver, model = StoredSolver(graph.n, graph.m, lambda: None), ProductModel(graph)
    else:
        solver = DirectSolver(graph.pattern, name == "dense", lambda: None)
        model = JacobianModel(graph, name == "dense")
    model.restart(Scales.none(model.n, model.m), np.zeros(0, dtype=int))
    return solver, model


def bounds_of(lower, upper, n):
    scales = Scales.none(n, len(lower) - n)
    return Bounds(lower, upper, scales, scales, np.full(len(lower) - n, 1e-7))


def hessian_of(rng, count, formula=lsr1, pairs=None):
    pairs = pairs or Pairs(N, MEMORY)
    for s in rng.normal(size=(count, N)):
        pairs.add(s, np.linspace(2, 9, N) * s)
    if not len(pairs.S):
        return Compact.identity(0.7, N, 0)
    products = pairs.products(np.linspace(0.5, 2, N))
    return lsr1(products, 0.7, len(pairs.S)) if formula is lsr1 else lbfgs(products, 0.7)


def dense(compact):
    return np.diag(compact.b) + compact.U.T @ np.linalg.solve(compact.M, compact.U)
