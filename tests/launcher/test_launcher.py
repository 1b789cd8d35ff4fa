"""`python -m lrambo_casadi`, with plain Python as the reference."""

import multiprocessing
import re
import subprocess
import sys

import pytest
from pytest import approx

LAUNCHER = ("-m", "lrambo_casadi")
NO_SOLVE = "lrambo: no solve reached lrambo."
SURROUNDINGS = """
import atexit, pickle, sys
import neighbour
class Kept: pass
atexit.register(lambda: print(type(pickle.loads(pickle.dumps(Kept())))))
size: int = 1
print(sys.argv, sys.path[:2], __name__, __file__, __package__, sorted(globals()), __annotations__)
print([name for name in ("casadi", "pyomo", "numpy") if name in sys.modules])
sys.exit(7)
"""
CASADI = """
from casadi import *
x, p = SX.sym("x"), SX.sym("p")
options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "linear_solver": "ma57"}}
solver = nlpsol("s", "ipopt", {"x": x, "p": p, "f": cosh(x - 3) + p}, options)
for value in (1, 2):
    solver(p=value)
print("casadi", "kkt" in solver.stats())
"""
PYOMO = """
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(0, 2))
m.gain = pyo.Objective(expr=5 - (m.x - 3) ** 2, sense=pyo.maximize)
m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
m.scaling_factor[m.gain] = 10
options = {"nlp_scaling_method": "user-scaling", "halt_on_ampl_error": "yes", "warm_start_init_point": "no"}
print("pyomo", pyo.SolverFactory("ipopt").solve(m, options=options).solver.name, m.x.value)
"""
WORKERS = """
import multiprocessing, sys
import casadi as ca
x = ca.SX.sym("x")
solver = ca.nlpsol("s", "ipopt", {"x": x, "f": x**2}, {"print_time": False, "ipopt.print_level": 0})
def is_lrambo():
    solver(x0=1)
    return "kkt" in solver.stats()
if __name__ == "__main__":
    with multiprocessing.get_context(sys.argv[1]).Pool(1) as pool:
        print(pool.apply(is_lrambo))
"""
JOBLIB = """
import sys
from joblib import Parallel, delayed
def casadi():
    import casadi as ca
    x = ca.SX.sym("x")
    solver = ca.nlpsol("s", "ipopt", {"x": x, "f": x**2}, {"print_time": False, "ipopt.print_level": 0})
    solver(x0=1)
    return "kkt" in solver.stats()
def pyomo():
    import pyomo.environ as pyo
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=m.x**2)
    return str(pyo.SolverFactory("ipopt").solve(m).solver.name) == "lrambo"
print(Parallel(2)(delayed(globals()[sys.argv[1]])() for _ in range(2)))
"""
# The model presses Ctrl-C when Ipopt evaluates it, which is after lrambo has printed its summary.
INTERRUPTED = """
import io, signal, sys
import casadi as ca
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
sys.stdout = io.StringIO()
class Square(ca.Callback):
    def eval(self, arguments):
        if "Solve_Succeeded" in sys.stdout.getvalue():
            signal.raise_signal(signal.SIGINT)
        return [arguments[0] ** 2]
square, x = Square(), ca.MX.sym("x")
square.construct("square", {"enable_fd": True})
ca.nlpsol("s", "ipopt", {"x": x, "f": square(x)}, {"ipopt.hessian_approximation": "limited-memory"})(x0=1)
"""


@pytest.fixture
def python(tmp_path):
    def run(*words, script=None):
        if script is not None:
            (tmp_path / "script.py").write_text(script)
        done = subprocess.run(
            [sys.executable, *words], cwd=tmp_path, capture_output=True, text=True, timeout=120
        )
        return done.returncode, done.stdout, done.stderr

    return run


@pytest.mark.parametrize("target", [["app/tool.py"], ["app"], ["-m", "tool"], ["-mtool"]])
def test_the_program_finds_what_plain_python_gives_it(python, tmp_path, target):
    (tmp_path / "app").mkdir()
    folder = tmp_path if target[0].startswith("-m") else tmp_path / "app"
    for name, text in {"tool": SURROUNDINGS, "__main__": SURROUNDINGS, "neighbour": ""}.items():
        (folder / f"{name}.py").write_text(text)
    words = [*target, "--compare", "-m", "two words", "-h"]
    plain = python(*words)
    assert plain[0] == 7 and python(*LAUNCHER, *words) == plain


@pytest.mark.parametrize("script", ["def f():\n    1 / 0\nf()", "if", "raise SystemExit('gave up')"])
def test_a_failure_looks_as_it_does_in_plain_python(python, script):
    plain = python("script.py", script=script)
    assert plain[0] == 1 and python(*LAUNCHER, "script.py") == plain


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ([], "name a script"),
        (["-m"], "name a script"),
        (["--fast", "a.py"], "'--fast'"),
        (["a.py"], "'a.py'"),
    ],
)
def test_a_bad_command_line(python, words, reason):
    code, _, errors = python(*LAUNCHER, *words)
    assert code == 2 and reason in errors and "usage:" in errors


@pytest.mark.parametrize("first", ["", "from lrambo_casadi import nlpsol"])
def test_a_casadi_script_loads_no_pyomo(python, first):
    script = f"{first}{CASADI}import sys\nprint('pyomo' in sys.modules)"
    assert python(*LAUNCHER, "script.py", script=script)[:2] == (0, "casadi True\nFalse\n")


@pytest.mark.parametrize("host", ["casadi", "pyomo"])
def test_the_workers_of_joblib(python, host):
    assert python(*LAUNCHER, "script.py", host, script=JOBLIB) == (0, "[True, True]\n", "")


@pytest.mark.parametrize(
    "script",
    [
        "",
        "exit(0)",
        CASADI.replace('"ipopt", {', '"sqpmethod", {', 1).replace("options)", '{"qpsol": "qrqp"})'),
    ],
)
def test_it_says_so_if_no_solve_reached_lrambo(python, script):
    code, _, errors = python(*LAUNCHER, "script.py", script=script)
    assert code == 0 and errors.count(NO_SOLVE) == 1


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_a_solve_in_a_worker_counts_and_leaves_no_file(python, method, tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    assert python(*LAUNCHER, "script.py", method, script=WORKERS) == (0, "True\n", "")
    assert not list(tmp_path.glob("scratch/lrambo*"))


@pytest.mark.parametrize(
    "script", [PYOMO, PYOMO.replace("options = ", "m.x.fix(1)\noptions = ")], ids=["free", "fixed"]
)
def test_a_pyomo_solve_counts_even_without_an_iteration(python, script):
    assert python(*LAUNCHER, "script.py", script=script)[::2] == (0, "")


def test_compare_shows_each_solve_of_both_hosts_even_after_a_failure(python):
    code, output, _ = python(*LAUNCHER, "--compare", "script.py", script=f"{PYOMO}{CASADI}exit(3)")
    assert code == 3 and "pyomo lrambo 2.0\ncasadi True\n\nlrambo beside Ipopt\n" in output
    rows = re.findall(r"(?m)^ +(\d) +1 +0 +(\w+) +Solve_Succeeded +(\S+) +\d+ +[\d.]+$", output)
    assert [row[:2] for row in rows] == [(number, name) for number in "123" for name in ("lrambo", "ipopt")]
    assert [float(row[2]) for row in rows] == approx([4, 4, 2, 2, 3, 3], abs=1e-6)
    assert "ipopt solved 3 of 3" in output


def test_ctrl_c_while_ipopt_runs_stops_the_script(python):
    code, output, errors = python(*LAUNCHER, "--compare", "script.py", script=INTERRUPTED)
    assert code != 0 and errors.endswith("KeyboardInterrupt\n") and re.search("ipopt +Not run", output)


def test_a_pyomo_plugin_beside_the_script_is_not_run(tmp_path, monkeypatch):
    monkeypatch.setenv("LRAMBO_NO_HOOK", "1")
    (tmp_path / "pyomo_plugin.py").write_text("raise SystemExit('theirs')")
    (tmp_path / "script.py").write_text(PYOMO)
    done = subprocess.run([sys.executable, *LAUNCHER, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout.split()[-3:] == ["pyomo", "lrambo", "2.0"], done.stderr
