import warnings
from contextlib import nullcontext

import casadi as ca
import numpy as np
import pytest
from front_models import QUIET, assert_close

import lrambo_casadi


def rockit_run(name):
    rockit = pytest.importorskip("rockit")
    ocp = rockit.Ocp(T=4)
    position, speed, force, start = ocp.state(), ocp.state(), ocp.control(), ocp.parameter()
    ocp.set_der(position, speed)
    ocp.set_der(speed, (1 - position**2) * speed - position + force)
    ocp.add_objective(ocp.integral(position**2 + speed**2 + force**2))
    ocp.subject_to((force >= -0.75) <= 1)
    ocp.subject_to(speed >= -0.4)
    ocp.subject_to(ocp.at_t0(position) == start)
    ocp.subject_to(ocp.at_t0(speed) == 0)
    ocp.set_value(start, 1)
    ocp.method(rockit.MultipleShooting(N=12, intg="rk"))
    ocp.solver(name, QUIET | {"ipopt.tol": 1e-8})
    iterations = []
    ocp.callback(lambda iteration, solution: iterations.append(iteration))
    solution = ocp.solve()
    assert solution.stats["success"] and ("kkt" in solution.stats) == (name == "lrambo")
    assert len(iterations) == solution.stats["iter_count"] + 1
    policy = ocp.to_function("policy", [start], [ocp.sample(force, grid="control")[1]])
    return solution.sample(force, grid="control")[1], policy(0.5).full().ravel()


def test_rockit(registered):
    assert_close(rockit_run("lrambo"), rockit_run("ipopt"), 1e-4)


def do_mpc_run(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It lists the optional features that are not installed.
        do_mpc = pytest.importorskip("do_mpc")
    model = do_mpc.model.Model("continuous")
    angle, rate = model.set_variable("_x", "angle"), model.set_variable("_x", "rate")
    torque = model.set_variable("_u", "torque")
    model.set_rhs("angle", rate)
    model.set_rhs("rate", torque - ca.sin(angle) - 0.1 * rate)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=8, t_step=0.3)
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=angle**2 + rate**2, lterm=angle**2 + rate**2)
    mpc.set_rterm(torque=0.1)
    mpc.bounds["lower", "_u", "torque"], mpc.bounds["upper", "_u", "torque"] = -0.5, 0.5
    with lrambo_casadi.register_as_ipopt() if name == "lrambo" else nullcontext():
        mpc.setup()

    simulator = do_mpc.simulator.Simulator(model)
    simulator.set_param(t_step=0.3)
    simulator.setup()
    state = mpc.x0 = simulator.x0 = np.array([[1.0], [0.0]])
    mpc.set_initial_guess()
    for _ in range(10):
        state = simulator.make_step(mpc.make_step(state))
    assert mpc.data["success"].all() and ("kkt" in mpc.solver_stats) == (name == "lrambo")
    return mpc.data


def test_do_mpc_closed_loop():
    ours, ipopt = do_mpc_run("lrambo"), do_mpc_run("ipopt")
    assert_close(ours["_u"], ipopt["_u"], 1e-4)
    assert_close(ours["_x"], ipopt["_x"], 1e-4)
    assert ours["t_wall_total"].shape == (10, 1)
