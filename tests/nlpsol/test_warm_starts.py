import casadi as ca
import pytest
from front_models import HS71, assert_close, assert_same_outputs, build, hs71

STEPS = 10


def restart(arguments, result):
    return arguments | {"x0": result["x"], "lam_x0": result["lam_x"], "lam_g0": result["lam_g"]}


@pytest.mark.parametrize("kkt", ["direct", "seminormal"])
def test_a_restart_at_the_solution_takes_at_most_one_iteration(kkt):
    result = build(hs71())(**HS71)
    fresh = build(hs71(), {"lrambo.kkt": kkt, "lrambo.tol": 1e-7})
    assert_same_outputs(fresh(**restart(HS71, result)), result)
    assert fresh.stats()["success"]
    assert fresh.stats()["iter_count"] <= 1


def oscillator(state, control):
    rate = ca.vertcat(state[1], (1 - state[0] ** 2) * state[1] - state[0] + control)
    return state + 0.2 * rate


def closed_loop(options, name="lrambo"):
    states, controls, measured = ca.SX.sym("x", 2, STEPS), ca.SX.sym("u", STEPS), ca.SX.sym("p", 2)
    before = ca.horzcat(measured, states)
    gaps = [oscillator(before[:, k], controls[k]) - states[:, k] for k in range(STEPS)]
    cost = ca.sumsqr(states) + 0.1 * ca.sumsqr(controls)
    nlp = {"x": ca.veccat(controls, states), "p": measured, "f": cost, "g": ca.vertcat(*gaps)}
    solver, limit = build(nlp, {"ipopt.tol": 1e-7} | options, name), [1] * STEPS + [ca.inf] * 2 * STEPS
    arguments = {"p": ca.DM([1, 0.5]), "lbg": 0, "ubg": 0, "lbx": -ca.DM(limit), "ubx": limit}
    iterations = 0
    for _ in range(15):
        result = solver(**arguments)
        assert solver.stats()["success"]
        iterations += solver.stats()["iter_count"]
        arguments = restart(arguments, result) | {"p": oscillator(arguments["p"], result["x"][0])}
    return arguments["p"], iterations


def test_kept_memory_saves_iterations_in_a_closed_loop():
    expected, _ = closed_loop({}, "ipopt")
    plain, plain_iterations = closed_loop({"lrambo.hessian": "lsr1"})
    kept, kept_iterations = closed_loop({"lrambo.hessian": "lsr1", "lrambo.keep_memory": True})
    assert_close(plain, expected)
    assert_close(kept, expected)
    assert kept_iterations < plain_iterations


def test_calls_are_independent_by_default():
    solver = build(hs71())
    first, history = solver(**HS71), solver.stats()["iterations"]
    solver(**HS71 | {"p": [2, 1.1]})
    assert solver(**HS71)["x"].nonzeros() == first["x"].nonzeros()
    assert solver.stats()["iterations"] == history
