"""`solve` takes one statement of a model to each host, under each way to compute the step."""

from typing import NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from solving import INF, METHODS, flat, make

import pyomo_plugin  # noqa: F401  (registers, even where the start-up hook is switched off)


class Ending(NamedTuple):
    status: str
    x: np.ndarray
    f: float
    iterations: int


def in_casadi(model, x0, lbx, ubx, options):
    x = ca.SX.sym("x", len(x0))
    f, *rows = model(ca.vertsplit(x), ca)
    lbg, g, ubg = ([row[i] for row in rows] for i in range(3))
    solver = make(dict(x=x, f=f, g=ca.vcat(g)), **options)
    answer, stats = flat(solver(x0=x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)), solver.stats()
    return Ending(stats["return_status"], answer["x"], answer["f"][0], stats["iter_count"])


def in_pyomo(model, x0, lbx, ubx, options):
    block = pyo.ConcreteModel()
    block.x = pyo.Var(range(len(x0)), initialize=lambda _, i: x0[i])
    for i, variable in block.x.items():
        variable.bounds = lbx[i], ubx[i]
    f, *rows = model(list(block.x.values()), pyo)
    block.f, block.rows = pyo.Objective(expr=f), pyo.ConstraintList()
    for lower, body, upper in rows:
        block.rows.add(body == lower if lower == upper else (lower, body, upper))
    report = pyo.SolverFactory("lrambo").solve(block, options=options).solver
    x = np.array([variable.value for variable in block.x.values()])
    return Ending(report.return_status, x, pyo.value(block.f, exception=False), report.iterations)


@pytest.fixture(params=METHODS)
def kkt(request):
    return request.param


@pytest.fixture(params=[in_casadi, in_pyomo])
def solve(request, kkt):
    """`model(x, host)` gives the objective and then each row as (lower, body, upper)."""

    def solve(model, x0, lbx=-INF, ubx=INF, **options):
        vectors = (np.broadcast_to(each, len(x0)).astype(float).tolist() for each in (x0, lbx, ubx))
        return request.param(model, *vectors, options | {"kkt": kkt})

    return solve
