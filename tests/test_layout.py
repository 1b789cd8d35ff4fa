"""Imports point down the list in docs/code.md."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PYOMO = [
    "__init__", "_startup", "_compare", "_registration", "_tools", "_interfaces", "_translate",
    "_private_names",
]  # fmt: skip
CORE = [
    "__main__", "_launcher", "__init__", "_compare", "_registration", "_opti", "_nlpsol", "_stand_in",
    "_engine", "_alternatives", "_driver", "_phases", "_termination", "_globalization", "_scaling", "_qp",
    "_kkt", "_hessian", "_problem", "_native",
    "_options", "_old_paths", "_moves", "_iterate",
    "_sparse", "_model", "_lazy", "_limits", "_status", "_vectors", "_types",
]  # fmt: skip
LAYERS = [("pyomo_plugin", name) for name in PYOMO] + [("lrambo_casadi", name) for name in CORE]
PACKAGES = ("pyomo_plugin", "lrambo_casadi")


def upward_imports(module, source):
    """`module` is a tuple of names. A layer that is not on the list raises ValueError."""
    own = LAYERS.index(module[:2])
    for node in ast.walk(ast.parse(source)):
        targets = []
        if isinstance(node, ast.Import):
            targets = [tuple(alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = module[: -node.level] + tuple(node.module.split(".") if node.module else ())
            targets = [(*base, alias.name) for alias in node.names]
        for target in targets:
            if target[0] in PACKAGES:
                is_private = len(target) > 1 and target[1].startswith("_") and not target[1].endswith("__")
                if LAYERS.index(target[:2] if is_private else (target[0], "__init__")) < own:
                    yield ".".join(target)


def test_no_import_points_up():
    found = {
        str(path): list(upward_imports(path.relative_to(ROOT).with_suffix("").parts, path.read_text("utf-8")))
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
    }
    assert found and not {path: names for path, names in found.items() if names}


@pytest.mark.parametrize(
    "line", ["from .._driver.policy import Policy", "from .. import _driver", "import pyomo_plugin"]
)
def test_an_upward_import_is_found(line):
    assert list(upward_imports(("lrambo_casadi", "_kkt", "base"), f"def f():\n    {line}"))


@pytest.mark.parametrize(
    ("options", "imported"), [({}, False), ({"kkt": "seminormal"}, False), ({"merit": "l1"}, True)]
)
def test_only_a_named_alternative_imports_the_alternatives(options, imported):
    code = f"""
import sys, casadi as ca, lrambo_casadi, pyomo.environ as pyo, pyomo_plugin
x = ca.SX.sym("x", 2)
lrambo_casadi.nlpsol("s", "lrambo", dict(x=x, f=x[0], g=ca.sumsqr(x)), dict(lrambo={options}))(ubg=1)
m = pyo.ConcreteModel()
m.x = pyo.Var()
m.f = pyo.Objective(expr=(m.x - 1) ** 2)
pyo.SolverFactory("lrambo").solve(m, options={options})
assert any("_alternatives" in name for name in sys.modules) is {imported}
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_no_phase_imports_another():
    folder = ROOT / "lrambo_casadi" / "_phases"
    sources = {
        path.relative_to(folder).with_suffix("").parts: path.read_text("utf-8")
        for path in folder.rglob("*.py")
    }
    phases = {module[0] for module, source in sources.items() if "def run(self, state: State" in source} - {
        "base"
    }
    assert len(phases) >= 8
    for module, source in sources.items():
        imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom)]
        siblings = {node.module.split(".")[0] for node in imports if node.level == len(module)}
        assert not siblings & phases, module
