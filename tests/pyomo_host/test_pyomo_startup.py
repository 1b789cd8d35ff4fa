"""Registration in fresh interpreters, and the wheel that brings it about."""

import json
import os
import shutil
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


def run_beside(files, script, site, folder):
    """Run a script that has these files beside it, with this hook alone and the usual dependencies."""
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    dependencies = [entry for entry in sys.path if entry and not (Path(entry) / "pyproject.toml").exists()]
    start = f"import site, sys\nsite.addsitedir({str(site)!r})\nsys.path += {dependencies!r}\n"
    (folder / "app.py").write_text(start + script)
    return python("-S", "app.py", folder=folder, PYTHONPATH="")


@pytest.fixture(params=["wheel", "editable"])
def site(request, unpacked_wheel, tmp_path_factory):
    if request.param == "wheel":
        return unpacked_wheel
    folder = tmp_path_factory.mktemp("editable")
    for name in ("lrambo.pth", "_lrambo_hook.py"):
        shutil.copy(unpacked_wheel / name, folder)
    (folder / "_editable.pth").write_text(str(ROOT))
    return folder


@pytest.mark.parametrize(
    "names",
    [["pyomo_plugin.py"], ["lrambo_casadi.py"], ["pyomo_plugin/__init__.py", "lrambo_casadi/__init__.py"]],
    ids=" ".join,
)
def test_hook_passes_over_the_users_modules(names, site, tmp_path):
    script = f"{MODEL}pyo.SolverFactory('lrambo').solve(model)\nprint(round(model.x.value, 5))"
    finished = run_beside(dict.fromkeys(names, "print('theirs')"), script, site, tmp_path)
    assert (finished.stdout.split(), finished.stderr) == (["3.0"], "")


@pytest.mark.parametrize("first", ["pyomo.environ", "pyomo_plugin"])
def test_the_users_pyomo_plugin_stays_theirs(first, unpacked_wheel, tmp_path):
    script = f"""
import {first}
import pickle, pyomo_plugin, pyomo.environ as pyo
print(pyomo_plugin.answer, pickle.loads(pickle.dumps(pyo.SolverFactory("lrambo"))).name)
"""
    files = {"pyomo_plugin.py": "import pyomo.environ\nanswer = 42"}
    assert run_beside(files, script, unpacked_wheel, tmp_path).stdout.split() == ["42", "lrambo"]


def test_hook_names_a_module_that_has_taken_the_place_of_the_core(unpacked_wheel, tmp_path):
    script = "import lrambo_casadi, pyomo.environ"
    finished = run_beside({"lrambo_casadi.py": ""}, script, unpacked_wheel, tmp_path)
    assert "lrambo_casadi.py" in finished.stderr and "Rename it" in finished.stderr


def test_command_line(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    arguments = ["--solver=lrambo", "--solver-options=tol=1e-8 max_iter=50", "--solver-suffix=dual"]
    arguments += ["--save-results=results.json", "--results-format=json", "model.py"]
    python("-m", "pyomo.scripting.pyomo_main", "solve", *arguments, folder=tmp_path)
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Variable"]["x"]["Value"] == pytest.approx(3)
    assert solution["Constraint"]["floor"]["Dual"] == pytest.approx(6)
