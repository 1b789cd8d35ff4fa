import signal
import subprocess
import sys
import time

import casadi as ca
import psutil
import pytest

from lrambo_casadi import compare
from lrambo_casadi._compare import isolation
from lrambo_casadi._compare.worker import Event

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
PATIENCE_SECONDS = 120


def dense_hessian():
    """The first derivatives are built at once, and the Hessian takes minutes."""
    x = ca.SX.sym("x", 6000)
    return {"x": x, "f": ca.log(ca.sum1(ca.exp(x))) + ca.sumsqr(x)}


@pytest.fixture(autouse=True)
def leaves_no_process():
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


def on_event(monkeypatch, event, occurrence, action):
    """Call `action` with the worker's process once it has reported `event` that often."""
    receive, seen = isolation._Worker.receive, []

    def watched(self, seconds):
        message = receive(self, seconds)
        if message and message[0] is event:
            seen.append(message)
            if len(seen) == occurrence:
                action(self._process)
        return message

    monkeypatch.setattr(isolation._Worker, "receive", watched)


def test_slow_build_is_stopped_and_the_next_solver_runs():
    solvers = {"ipopt": {}, "lrambo": {"print_level": 5, "max_wall_time": PATIENCE_SECONDS}}
    comparison = compare(dense_hessian(), solvers=solvers, time_limit=2)
    assert [row["status"] for row in comparison.rows] == ["Build_Time_Exceeded", "Solve_Succeeded"]
    assert "6000 variables" in comparison.logs["lrambo"]


def test_solve_that_ignores_the_limit_is_stopped(monkeypatch):
    monkeypatch.setattr(isolation, "GRACE_SECONDS", 0)
    receive, events, waits = isolation._Worker.receive, [], []

    def patient_until_built(self, seconds):
        """On a busy machine the build alone can outlast the limit. The solve gets the wait that it is due."""
        message = receive(self, seconds if Event.BUILT in events else PATIENCE_SECONDS)
        events.append(message and message[0])
        waits.append(seconds)
        return message

    monkeypatch.setattr(isolation._Worker, "receive", patient_until_built)
    x = ca.MX.sym("x")
    slow = ca.Function("sine", [x], [ca.sin(x)])
    for _ in range(6):  # One evaluation takes 30**6 sines.
        slow = ca.Function("repeated", [x], [ca.sum2(slow.map(30)(ca.repmat(x, 1, 30)))])
    [row] = compare({"x": x, "f": slow(x)}, solvers=["lrambo"], time_limit=1).rows
    assert row["status"] == "Maximum_WallTime_Exceeded" and row["objective"] is None
    assert events == [Event.LOADED, Event.BUILT, None] and waits[-1] == 1


def test_crash_then_interruption_keep_the_finished_rows(monkeypatch):
    def interrupt(process):
        raise KeyboardInterrupt

    on_event(monkeypatch, Event.LOADED, 1, subprocess.Popen.kill)
    on_event(monkeypatch, Event.LOADED, 3, interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        compare(dense_hessian(), solvers={"ipopt": {}, "lrambo": {}, "again": ("ipopt", {})})
    assert [row["status"] for row in caught.value.results.rows] == ["Crashed", "Solve_Succeeded"]


SCRIPT = """
import sys
import casadi as ca
import lrambo_casadi

assert not {"matplotlib", "pyomo"} & sys.modules.keys()
x = ca.SX.sym("x", 6000)
nlp = {"x": x, "f": ca.log(ca.sum1(ca.exp(x))) + ca.sumsqr(x)}
lrambo_casadi.compare(nlp, solvers=["lrambo", "ipopt"], time_limit=600)
"""


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_worker_ends_with_a_script_that_has_no_guard(name, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    # A shell starts its background jobs with Ctrl-C ignored.
    launch = "import signal, runpy; signal.signal(2, signal.default_int_handler); runpy.run_path('script.py')"
    with subprocess.Popen([sys.executable, "-c", launch], cwd=tmp_path, stdout=subprocess.PIPE) as script:
        try:
            assert script.stdout.readline().strip() == b"[1/2] Running lrambo ... Solve_Succeeded"
            [worker] = psutil.Process(script.pid).children()
            building = worker.cpu_times().user + 0.5
            assert eventually(lambda: worker.cpu_times().user > building)
            script.send_signal(getattr(signal, name))
            script.wait(PATIENCE_SECONDS)
        finally:
            script.kill()
    assert eventually(lambda: has_ended(worker))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def eventually(condition, pause=0.05):
    return any(condition() or time.sleep(pause) for _ in range(int(PATIENCE_SECONDS / pause)))


class Parabola(ca.Callback):
    def __init__(self, on_call=lambda: None):
        super().__init__()
        self.on_call = on_call
        self.construct("parabola", {"enable_fd": True})

    def eval(self, arguments):
        self.on_call()
        return [(arguments[0] - 3) ** 2]


def test_python_callback_runs_in_this_process():
    parabola, x = Parabola(), ca.MX.sym("x")
    comparison = compare({"x": x, "f": parabola(x)}, solvers=["lrambo", "ipopt-lbfgs"])
    for solution in comparison.solutions.values():
        assert solution["x"] == pytest.approx([3], abs=1e-5)
    assert all(row["success"] for row in comparison.rows)
    assert comparison.remarks[-1].startswith("lrambo, ipopt-lbfgs ran in this process")


def test_ctrl_c_within_ipopt_in_this_process_ends_the_comparison():
    parabola, x = Parabola(lambda: signal.raise_signal(signal.SIGINT)), ca.MX.sym("x")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            compare({"x": x, "f": parabola(x)}, solvers=["ipopt-lbfgs", "lrambo"])
    finally:
        signal.signal(signal.SIGINT, previous)
    assert caught.value.results.rows == []
