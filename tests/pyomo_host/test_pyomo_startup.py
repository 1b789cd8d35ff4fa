"""Registration in fresh interpreters, and the wheel that brings it about."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]
MODEL = """
import pyomo.environ as pyo
model = pyo.ConcreteModel()
model.x = pyo.Var()
model.floor = pyo.Constraint(expr=model.x >= 3)
model.cost = pyo.Objective(expr=model.x**2)
"""


def python(*arguments, folder, **variables):
    environment = {**os.environ, "LRAMBO_NO_HOOK": "", **variables}
    command = [sys.executable, *map(str, arguments)]
    finished = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished


@pytest.fixture(scope="module")
def unpacked_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def test_importing_pyomo_is_enough_and_loads_no_casadi(tmp_path):
    script = f"""{MODEL}
import sys
solver = pyo.SolverFactory("lrambo")
print(solver.available(), "casadi" in sys.modules)
solver.solve(model)
print(round(model.x.value, 5))
"""
    assert python("-c", script, folder=tmp_path).stdout.split() == ["True", "False", "3.0"]


def test_off_switch_and_plain_import(tmp_path):
    script = """
import pyomo.environ as pyo
print("lrambo" in pyo.SolverFactory)
import pyomo_plugin
print("lrambo" in pyo.SolverFactory)
"""
    assert python("-c", script, folder=tmp_path, LRAMBO_NO_HOOK="1").stdout.split() == ["False", "True"]


def test_opt_in_survives_a_later_import_of_pyomo(tmp_path):
    script = (
        f"import pyomo_plugin\npyomo_plugin.register_as_ipopt(){MODEL}print(pyo.SolverFactory('ipopt').name)"
    )
    assert python("-c", script, folder=tmp_path).stdout.split() == ["lrambo"]


def test_hook_loads_nothing_and_does_without_pyomo(unpacked_wheel, tmp_path):
    script = f"""
import site, sys
before = set(sys.modules)
site.addsitedir({str(unpacked_wheel)!r})
print(*(name for name in set(sys.modules) - before if not name.startswith("encodings")))
try:
    import pyomo.environ
except ModuleNotFoundError as error:
    print(error.name)
"""
    finished = python("-S", "-c", script, folder=tmp_path)
    assert (finished.stdout.split(), finished.stderr) == (["_lrambo_hook", "pyomo"], "")


def test_hook_leaves_an_incompatible_pyomo_importable(unpacked_wheel, tmp_path):
    (tmp_path / "pyomo").mkdir()
    (tmp_path / "pyomo" / "environ.py").write_text("answer = 42")
    script = (
        f"import site; site.addsitedir({str(unpacked_wheel)!r}); from pyomo.environ import *; print(answer)"
    )
    finished = python("-S", "-c", script, folder=tmp_path)
    assert finished.stdout.split() == ["42"]
    assert "lrambo is not registered" in finished.stderr


def test_command_line(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    arguments = ["--solver=lrambo", "--solver-options=tol=1e-8 max_iter=50", "--solver-suffix=dual"]
    arguments += ["--save-results=results.json", "--results-format=json", "model.py"]
    python("-m", "pyomo.scripting.pyomo_main", "solve", *arguments, folder=tmp_path)
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Variable"]["x"]["Value"] == pytest.approx(3)
    assert solution["Constraint"]["floor"]["Dual"] == pytest.approx(6)
