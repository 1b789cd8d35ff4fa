import signal
import traceback

import casadi as ca
import pytest
from front_models import HS71, Watcher, assert_close, build, hs71


class UserError(Exception):
    pass


def raise_at_third(error):
    def react(count):
        if count == 3:
            raise error
        return 0

    return react


def frames(error):
    return [frame.name for frame in traceback.extract_tb(error.__traceback__)]


@pytest.mark.parametrize("kind", [UserError, ValueError, RuntimeError, KeyboardInterrupt])
def test_callback_exception_keeps_type_and_traceback(kind):
    raised = kind("mine")
    solver = build(hs71(), {"iteration_callback": Watcher(raise_at_third(raised))})
    with pytest.raises(kind) as caught:
        solver(**HS71)
    assert caught.value is raised
    assert frames(raised)[-1] == "react"
    assert solver.stats()["return_status"] == "User_Requested_Stop"


def test_ctrl_c_leaves_the_best_point_and_a_usable_solver():
    watcher = Watcher(lambda count: signal.raise_signal(signal.SIGINT) if count == 3 else 0)
    solver = build(hs71(), {"iteration_callback": watcher, "iteration_callback_ignore_errors": True})
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solver(**HS71)
    finally:
        signal.signal(signal.SIGINT, previous)
    best = solver.last_solution()
    assert any(ca.norm_inf(best["x"] - seen["x"]) == 0 for seen in watcher.seen)
    assert_close(solver(**HS71 | {"x0": best["x"]})["f"], 17.0140173)


def test_callback_errors_can_be_ignored():
    watcher = Watcher(raise_at_third(UserError()))
    solver = build(hs71(), {"iteration_callback": watcher, "iteration_callback_ignore_errors": True})
    with pytest.warns(UserWarning, match="UserError"):
        solver(**HS71)
    assert solver.stats()["success"]


class Quartic(ca.Callback):
    def __init__(self):
        super().__init__()
        self.broken = True
        self.construct("quartic", {"enable_fd": True})

    def eval(self, arguments):
        if self.broken:
            raise UserError("in the model")
        return [(arguments[0] - 1) ** 4 + (arguments[0] - 1) ** 2]


@pytest.mark.parametrize("name", ["lrambo", "ipopt"])
def test_exception_in_the_model_is_a_failed_evaluation(name, capfd):
    quartic, x = Quartic(), ca.MX.sym("x")
    solver = build({"x": x, "f": quartic(x)}, {"ipopt.tol": 1e-6}, name)
    solver(x0=3)
    assert solver.stats()["return_status"] == "Invalid_Number_Detected"
    assert "UserError: in the model" in capfd.readouterr().err
    quartic.broken = False
    assert_close(solver(x0=3)["x"], 1)


@pytest.mark.parametrize("detect", [False, True])
@pytest.mark.parametrize(
    ("bounds", "place"),
    [
        ({"lbx": [0, 0, 3], "ubx": 2}, r"x\[2\]"),
        ({"lbx": [0, ca.inf, 0]}, r"x\[1\]"),
        ({"ubg": [1, float("nan")]}, r"g\[1\]"),
        ({"lbg": [2, 0], "ubg": 1}, r"g\[0\]"),
    ],
)
def test_ill_posed_bounds_raise_with_the_index(bounds, place, detect):
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": ca.sumsqr(x - 1), "g": ca.vertcat(x[0], x[1] * x[2])}
    solver = build(nlp, {"detect_simple_bounds": detect})
    solver()
    with pytest.raises(RuntimeError, match=f"Ill-posed.*{place}"):
        solver(**bounds)
    with pytest.raises(RuntimeError, match="no results"):
        solver.last_solution()
    assert_close(solver()["x"], ca.DM.ones(3))


def test_an_error_inside_a_graph_keeps_its_message(capfd):
    lower = ca.MX.sym("lower")
    outer = ca.Function("outer", [lower], [build(hs71())(**HS71 | {"lbx": lower})["x"]])
    with pytest.raises(RuntimeError) as caught:
        outer(6)
    assert "Ill-posed" in str(caught.value) + capfd.readouterr().err


@pytest.mark.parametrize("name", ["lrambo", "ipopt"])
def test_infeasible_problem(name):
    x = ca.SX.sym("x", 2)
    nlp, arguments = {"x": x, "f": x[0], "g": ca.sumsqr(x)}, {"ubg": 1, "lbx": 2, "x0": 3}
    solver = build(nlp, solver=name)
    solver(**arguments)
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    strict = build(nlp, {"error_on_fail": True}, name)
    with pytest.raises(RuntimeError, match="nlpsol process failed"):
        strict(**arguments)
    assert strict.stats()["return_status"] == "Infeasible_Problem_Detected"


def test_nan_in_the_start_is_a_status():
    solver = build(hs71())
    solver(**HS71 | {"p": float("nan")})
    assert solver.stats()["return_status"] == "Invalid_Number_Detected"


def test_a_callback_may_call_another_solver_but_not_its_own():
    other = build(hs71())
    watcher = Watcher(lambda count: float(other(**HS71)["f"]) > 18)
    solver = build(hs71(), {"iteration_callback": watcher})
    assert_close(solver(**HS71)["f"], 17.0140173)
    other = solver
    with pytest.raises(RuntimeError, match="its own callback"):
        solver(**HS71)
