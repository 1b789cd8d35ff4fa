"""Each private name of Pyomo that the plugin uses still means what it did, and is used in one place."""

import ast
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.algorithms.solvers import cyipopt_solver
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.mpec import Complementarity, complements
from pyomo.opt import OptSolver, SolverResults
from pyomo.opt.base.solvers import SolverFactoryClass

from pyomo_plugin import _private_names as private

# Those of named tuples and of ctypes.
OF_PYTHON = {"_replace", "_handle"}


def test_no_other_module_touches_a_private_name():
    found = {
        f"{path.name}: {node.attr}"
        for path in Path(private.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if path.name != "_private_names.py" and isinstance(node, ast.Attribute)
        if node.attr.startswith("_") and not node.attr.endswith("__") and node.attr not in OF_PYTHON
        if ast.unparse(node.value) != "self"
    }
    assert not found


def test_a_factorys_tables():
    factory = SolverFactoryClass("solver")
    private.enter_solver(factory, "name", dict, "text")
    assert (factory.get_class("name"), factory.doc("name")) == (dict, "text")


def test_a_solvers_options_and_capabilities():
    solver = OptSolver(type="any")
    private.declare_capabilities(solver, "linear")
    assert solver.has_capability("linear") and not solver.has_capability("integer")
    assert private.parse_options(solver, "tol=0.5 name='a b'") == {"tol": 0.5, "name": "a b"}


def test_the_symbols_of_results(solver, hs71, monkeypatch):
    hs71.solutions.load_from(solver.solve(hs71, load_solutions=False))
    assert pyo.value(hs71.cost) == pytest.approx(hs71.optimum)
    private._check_loading.cache_clear()
    monkeypatch.setattr(ModelSolutions, "load_from", lambda self, results, select: results._renamed)
    with pytest.raises(RuntimeError, match="private '_smap' and '_cuid'"):
        private.attach_symbols(SolverResults(), None)


def test_the_mark_of_a_complementarity():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.plain, m.pair = pyo.Constraint(expr=m.x <= 1), Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    assert private.is_complementarity(m.pair.c) and not private.is_complementarity(m.plain)


def test_the_parts_of_external_functions():
    m = pyo.ConcreteModel()
    m.x, m.joint = pyo.Var(), pyo.ExternalFunction(fgh=divmod)
    m.apart, m.compiled = (
        pyo.ExternalFunction(abs, min, max),
        pyo.ExternalFunction(library="a.so", function="f"),
    )
    assert private.called_function(m.apart(m.x)) is m.apart
    assert (
        private.callbacks_of(m.apart) == (None, abs, min, max) and private.callbacks_of(m.joint).fgh is divmod
    )
    assert (private.library_of(m.compiled), private.name_in_library(m.compiled)) == ("a.so", "f")


def test_the_rule_of_an_expression():
    m = pyo.ConcreteModel()
    m.double = pyo.Expression([1, 2], rule=lambda m, k: 2 * k)
    assert private.rule_of(m.double)(m, 2) == 4


def test_cyipopts_tables():
    message, condition = private.cyipopt_ending(cyipopt_solver, "Maximum_CpuTime_Exceeded")
    assert b"CPU time" in message and condition == "maxTimeLimit"


@pytest.mark.parametrize(
    ("use", "arguments", "name"),
    [
        (private.enter_solver, ("name", dict, ""), "_cls"),
        (private.parse_options, ("",), "_options_string_to_dict"),
        (private.declare_capabilities, (), "_capabilities"),
        (private.rule_of, (), "_rule"),
        (private.called_function, (), "_fcn"),
        (private.library_of, (), "_library"),
        (private.name_in_library, (), "_function"),
        (private.callbacks_of, (), "_fgh"),
        (private.cyipopt_ending, ("",), "_cyipopt_status_enum"),
    ],
)
def test_a_changed_name_is_reported(use, arguments, name):
    with pytest.raises(RuntimeError, match=f"private '{name}'.*install an earlier Pyomo"):
        use(SimpleNamespace(), *arguments)
