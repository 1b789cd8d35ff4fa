"""The tables of docs/reference.md name all that is public, and nothing else."""

import inspect
import re
from importlib.metadata import requires
from pathlib import Path

import casadi as ca
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory

import lrambo_casadi
import pyomo_plugin

DOCS = Path(__file__).parent.parent / "docs"
X, P = ca.SX.sym("x", 2), ca.SX.sym("p")
NLP = {"x": X, "p": P, "f": ca.sumsqr(X - P), "g": ca.sumsqr(X)}


def listed(heading, page="reference.md"):
    """What stands as code in the first column of the tables under this heading."""
    text = (DOCS / page).read_text(encoding="utf-8")
    section = re.search(rf"^#+ {heading}\n(.*?)(?=^#|\Z)", text, re.MULTILINE | re.DOTALL)[1]
    cells = re.findall(r"^\|(.*?)\|", section, re.MULTILINE)
    return {name for cell in cells for name in re.findall(r"`(.*?)`", cell)}


def spelt(name, thing):
    """A function with its parameters, without their types."""
    if not callable(thing):
        return name
    parameters = inspect.signature(thing).parameters.values()
    return name + str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def public(names):
    return {name for name in names if not name.startswith("_")}


def solver(**options):
    return lrambo_casadi.nlpsol("solver", "lrambo", NLP, {"lrambo": {"print_level": 0, **options}})


@pytest.fixture(scope="module")
def comparison():
    return lrambo_casadi.compare(NLP, solvers=["lrambo"], progress=False, p=2, ubg=1)


@pytest.mark.parametrize("package", [lrambo_casadi, pyomo_plugin])
def test_functions_and_their_signatures(package):
    things = {name: getattr(package, name) for name in package.__all__}
    assert listed(package.__name__) == {spelt(name, thing) for name, thing in things.items()}
    assert all(thing.__doc__ for thing in things.values())


def test_the_solvers_own_methods():
    ours = [each for each in type(solver()).__mro__ if each.__module__.startswith("lrambo_casadi")]
    methods = {name for each in ours for name, member in vars(each).items() if inspect.isfunction(member)}
    assert listed("Solver") == public(methods)


def test_the_comparison(comparison):
    assert listed("Comparison") == public(dir(comparison))
    assert listed("The result", "compare.md") == comparison.rows[0].keys()


def test_pyomos_solvers():
    names = {name for factory in (pyo.SolverFactory, ContribFactory) for name in factory if "lrambo" in name}
    assert listed("Pyomo's solvers") == names


@pytest.mark.parametrize("options", [{}, {"kkt": "seminormal"}, {"max_iter": 0}])
def test_every_key_of_stats(options):
    solve = solver(**options)
    solve(p=2, ubg=1)
    assert listed("The ending and the method") | listed("Counts and times") == solve.stats().keys()
    assert listed("The history") == solve.stats()["iterations"].keys()


def test_the_platforms_show_the_lowest_versions():
    text = (DOCS / "platforms.md").read_text(encoding="utf-8")
    names, _, _, lowest, *_ = (re.findall(r" ([^|]+) \|", row) for row in re.findall(r"^\|.*", text, re.M))
    floors = [
        re.match(r"([\w-]+)[^;]*>=([\w.]+)", line) for line in requires("lrambo") if "extra" not in line
    ]
    assert dict(zip(names[2:], lowest[2:], strict=True)) == dict(floor.groups() for floor in floors)
