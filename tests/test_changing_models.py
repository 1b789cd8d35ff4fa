"""A Python function in a model may change before a solve that starts where the last one ended."""

import casadi as ca
import pyomo.environ as pyo
import pytest
from pytest import approx

import lrambo_casadi
import pyomo_plugin  # noqa: F401

STEPS = 100
METHODS = [{}, {"hessian": "lsr1"}, {"kkt": "seminormal"}, {"keep_memory": True}]


class Miss(ca.Callback):
    target = 1.0

    def __init__(self):
        super().__init__()
        self.construct("miss", {"enable_fd": True})

    def eval(self, arguments):
        return [(arguments[0] - self.target) ** 2]


def trajectory(miss):
    """It has enough repeated calls for the chain rule, and is odd in the target."""
    start, control = ca.SX.sym("start"), ca.SX.sym("control")
    end = start
    for _ in range(10):
        end += 0.002 * (control - ca.sin(end))
    states, controls = ca.MX.sym("states", STEPS + 1), ca.MX.sym("controls", STEPS)
    ends = ca.Function("step", [start, control], [end]).map(STEPS)(states[:-1].T, controls.T).T
    f, g = miss(states[-1]) + 0.01 * ca.sumsqr(controls), ca.vertcat(states[0], states[1:] - ends)
    return {"x": ca.vertcat(states, controls), "f": f, "g": g}


def small(miss):
    x = ca.MX.sym("x", 2)
    return {"x": x, "f": miss(x[0]) + x[1] ** 2, "g": x[0] - x[1]}


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize(("model", "watched", "value"), [(trajectory, STEPS, 0.5057998), (small, 0, 0.5)])
def test_a_casadi_callback(model, watched, value, method):
    miss = Miss()
    solver = lrambo_casadi.nlpsol("solver", "lrambo", model(miss), {"lrambo": method | {"print_level": 0}})
    first = solver(lbg=0, ubg=0)
    miss.target = -1.0
    second = solver(x0=first["x"], lam_g0=first["lam_g"], lbg=0, ubg=0)
    assert solver.stats()["success"]
    assert [float(each["x"][watched]) for each in (first, second)] == approx([value, -value], abs=1e-4)


def test_a_function_in_a_pyomo_model():
    target, model = [1.0], pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0)
    model.miss = pyo.ExternalFunction(lambda x: (x - target[0]) ** 2)
    model.cost = pyo.Objective(expr=model.miss(model.x) + model.x**2)
    solver = pyo.SolverFactory("lrambo")
    for target[0] in (1.0, -1.0):
        pyo.assert_optimal_termination(solver.solve(model))
        assert model.x.value == approx(target[0] / 2, abs=1e-5)
