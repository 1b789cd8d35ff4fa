"""Dense stand-ins for the parts, and small constrained problems with known optima."""

import casadi as ca
import numpy as np

import lrambo_casadi
from lrambo_casadi._hessian.limited import LimitedMemory

INF = np.inf


class MatrixPoint:
    """An evaluation with a given Jacobian, which counts its sweeps."""

    finite, f = True, 0.0

    def __init__(self, J, x=None, c=None):
        self.matrix, self.sweeps = J, 0
        self.x = np.zeros(J.shape[1]) if x is None else x
        self.c = J @ self.x if c is None else c

    def forward(self, v):
        self.sweeps += len(np.atleast_2d(v))
        return v @ self.matrix.T

    def reverse(self, y):
        self.sweeps += len(np.atleast_2d(y))
        return y @ self.matrix

    def row_sizes(self):
        return np.linalg.norm(self.matrix, axis=1)


def dense(compact):
    return np.diag(compact.b) + compact.U.T @ np.linalg.solve(compact.M, compact.U)


def positive_definite(rng, n):
    root = rng.normal(size=(n, n))
    return root @ root.T / n + np.eye(n)


def teach(hessian, H, steps):
    for s in steps:
        hessian.update(s, H @ s, dense(hessian.compact) @ s)
    return hessian.compact


def limited_memory(rng, n, rank_one=True):
    hessian = LimitedMemory(n, 3, rank_one, diagonal=False)
    hessian.reset(1.0)
    return teach(hessian, positive_definite(rng, n), rng.normal(size=(4, n)))


def build(nlp, **options):
    return lrambo_casadi.nlpsol("s", "lrambo", nlp, {"lrambo": {"print_level": 0, **options}})


def _problem(n, objective, rows, optimum, **arguments):
    x = ca.SX.sym("x", n)
    return dict(x=x, f=objective(x), g=ca.vertcat(*rows(x))), arguments, optimum


def _hs71_rows(x):
    return [x[0] * x[1] * x[2] * x[3], ca.sumsqr(x)]


def _hs43_rows(x):
    return [
        ca.sumsqr(x) + x[0] - x[1] + x[2] - x[3] - 8,
        ca.sumsqr(x) + x[1] ** 2 + x[3] ** 2 - x[0] - x[3] - 10,
        2 * x[0] ** 2 + x[1] ** 2 + x[2] ** 2 + 2 * x[0] - x[1] - x[3] - 5,
    ]


PROBLEMS = {
    "hs14": _problem(
        2,
        lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        lambda x: [x[0] - 2 * x[1] + 1, x[0] ** 2 / 4 + x[1] ** 2 - 1],
        9 - 23 * 7**0.5 / 8,
        x0=[2, 2],
        lbg=[0, -INF],
        ubg=0,
    ),
    "hs39": _problem(
        4,
        lambda x: -x[0],
        lambda x: [x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2],
        -1.0,
        x0=2,
        lbg=0,
        ubg=0,
    ),
    "hs43": _problem(
        4,
        lambda x: ca.sumsqr(x) + x[2] ** 2 - 5 * x[0] - 5 * x[1] - 21 * x[2] + 7 * x[3],
        _hs43_rows,
        -44.0,
        ubg=0,
    ),
    "hs71": _problem(
        4,
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        _hs71_rows,
        17.0140173,
        x0=[1, 5, 5, 1],
        lbx=1,
        ubx=5,
        lbg=[25, 40],
        ubg=[INF, 40],
    ),
    "repeated row": _problem(
        3, ca.sumsqr, lambda x: [ca.sum1(x), 2 * ca.sum1(x)], 3.0, x0=[4, 0, 1], lbg=[3, 6], ubg=[3, 6]
    ),
    "degenerate vertex": _problem(
        2, lambda x: -ca.sum1(x), lambda x: [x[0], x[1], ca.sumsqr(x)], -2.0, lbx=0, ubg=[1, 1, 2]
    ),
    "bounds alone": _problem(2, lambda x: ca.sumsqr(x - 2) + x[0] * x[1], lambda x: [], 3.0, ubx=1),
}
