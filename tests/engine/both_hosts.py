"""One statement of a model, solved in CasADi or in Pyomo, with its multipliers and its log."""

import io
import re
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from solving import INF, flat, make

import pyomo_plugin  # noqa: F401  (registers, even where the start-up hook is switched off)

ITERATION_LINE = re.compile(r"^ *\d+ .*?(?:  ([a-z]+))?$", re.MULTILINE)


class Problem(NamedTuple):
    """`model(x, host)` gives the objective and then each row as (lower, body, upper)."""

    model: Callable
    x0: Any
    lbx: Any = -INF
    ubx: Any = INF

    def vectors(self):
        return [np.broadcast_to(each, len(self.x0)).astype(float) for each in self[1:]]

    def for_nlpsol(self):
        x = ca.SX.sym("x", len(self.x0))
        f, *rows = self.model(ca.vertsplit(x), ca)
        lbg, g, ubg = ([row[i] for row in rows] for i in range(3))
        arguments = dict(zip(("x0", "lbx", "ubx"), self.vectors(), strict=True), lbg=lbg, ubg=ubg)
        return dict(x=x, f=ca.SX(f), g=ca.vertcat(ca.SX(0, 1), *g)), arguments

    def for_pyomo(self):
        x0, lbx, ubx = (each.tolist() for each in self.vectors())
        block = pyo.ConcreteModel()
        block.x = pyo.Var(range(len(x0)), initialize=lambda _, i: x0[i], bounds=lambda _, i: (lbx[i], ubx[i]))
        f, *rows = self.model(list(block.x.values()), pyo)
        block.f, block.rows = pyo.Objective(expr=f), pyo.ConstraintList()
        for lower, body, upper in rows:
            block.rows.add(body == lower if lower == upper else (lower, body, upper))
        return block


class Solution(NamedTuple):
    """The multipliers have CasADi's signs."""

    status: str
    x: np.ndarray
    f: float
    lam_x: np.ndarray
    lam_g: np.ndarray
    iterations: int
    log: str

    @property
    def phases(self):
        """What the log says of each step; an ordinary one has no name."""
        return ITERATION_LINE.findall(self.log)[1:]

    @property
    def changes(self):
        """The models of the Hessian that the log says it went on with."""
        return re.findall(r"going on with hessian=(\w+)", self.log)

    def evaluated(self, matrices):
        return int(re.search(rf"^  {matrices} +(\d+)$", self.log, re.MULTILINE)[1])


def in_casadi(problem, warm=None, **options):
    nlp, arguments = problem.for_nlpsol()
    if warm is not None:
        arguments |= dict(x0=warm.x, lam_x0=warm.lam_x, lam_g0=warm.lam_g)
    solver = make(nlp, print_level=5, **options)
    with redirect_stdout(io.StringIO()) as log:
        answer, stats = flat(solver(**arguments)), solver.stats()
    point = answer["x"], answer["f"][0], answer["lam_x"], answer["lam_g"]
    return Solution(stats["return_status"], *point, stats["iter_count"], log.getvalue())


def in_pyomo(problem, warm=None, **options):
    block = (problem if warm is None else problem._replace(x0=warm.x)).for_pyomo()
    variables, rows = list(block.x.values()), list(block.rows.values())
    for name in ("dual", "ipopt_zL_in", "ipopt_zU_in", "ipopt_zL_out", "ipopt_zU_out"):
        block.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT))
    if warm is not None:
        block.dual.update(zip(rows, -warm.lam_g, strict=True))
        block.ipopt_zL_in.update(zip(variables, np.maximum(-warm.lam_x, 0), strict=True))
        block.ipopt_zU_in.update(zip(variables, np.minimum(-warm.lam_x, 0), strict=True))
    with redirect_stdout(io.StringIO()) as log:
        report = pyo.SolverFactory("lrambo").solve(block, options=options, tee=True).solver
    x = np.array([each.value for each in variables])
    lam_x = -np.array([block.ipopt_zL_out.get(v, 0) + block.ipopt_zU_out.get(v, 0) for v in variables])
    lam_g = -np.array([block.dual[row] for row in rows])
    f = pyo.value(block.f, exception=False)
    return Solution(report.return_status, x, f, lam_x, lam_g, report.iterations, log.getvalue())


in_both_hosts = pytest.mark.parametrize("host", [in_casadi, in_pyomo])


def succeeded(solution):
    assert solution.status == "Solve_Succeeded", solution.log
    return solution
