import subprocess
import sys
import types

import casadi as ca
import pytest
from front_models import HS71, QUIET, assert_close, assert_same_outputs, hs71

import lrambo_casadi


def snapshot():
    return [dict(vars(owner)) for owner in (ca, ca.casadi, ca.Opti, ca.OptiAdvanced)]


def test_importing_registers_nothing():
    script = "import casadi; a = casadi.nlpsol; import lrambo_casadi; assert casadi.nlpsol is a"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_register_twice_and_undo():
    before = snapshot()
    lrambo_casadi.register()
    once = snapshot()
    lrambo_casadi.register()
    twice = snapshot()
    solver = ca.nlpsol("s", "lrambo", hs71(), QUIET)
    lrambo_casadi.unregister()
    lrambo_casadi.unregister()
    assert once == twice != before == snapshot()
    assert not ca.has_nlpsol("lrambo")
    assert_close(solver(**HS71)["f"], 17.0140173)


def test_queries(registered):
    ca.load_nlpsol("lrambo")
    assert ca.has_nlpsol("lrambo")
    assert "max_iter" in ca.doc_nlpsol("lrambo")
    assert "lrambo" in ca.nlpsol_options("lrambo")
    assert ca.nlpsol_option_type("lrambo", "lrambo") == ca.nlpsol_option_type("ipopt", "ipopt")
    with pytest.raises(RuntimeError, match="unknown option"):
        ca.nlpsol_option_info("lrambo", "other")


def test_other_solvers_are_untouched(registered):
    ipopt = ca.nlpsol("s", "ipopt", hs71(), QUIET)
    assert (type(ipopt), ipopt.class_name()) == (ca.Function, "IpoptInterface")
    assert_same_outputs(ca.nlpsol("s", "lrambo", hs71(), QUIET)(**HS71), ipopt(**HS71))
    assert ca.has_nlpsol("sqpmethod") and not ca.has_nlpsol("missing")
    with pytest.raises(RuntimeError, match="missing"):
        ca.nlpsol("s", "missing", hs71())


def test_star_imports_before_and_after(monkeypatch):
    early, late, native = types.ModuleType("early"), types.ModuleType("late"), ca.nlpsol
    for module in (early, late):
        monkeypatch.setitem(sys.modules, module.__name__, module)
    exec("from casadi import *", vars(early))
    lrambo_casadi.register()
    try:
        exec("from casadi import *", vars(late))
        assert early.nlpsol is late.nlpsol is ca.nlpsol is not native
    finally:
        lrambo_casadi.unregister()
    assert early.nlpsol is late.nlpsol is native


def test_unregister_reaches_a_class_that_casadi_has_just_instantiated(registered):
    opti = ca.Opti()
    duplicate = opti.copy
    duplicate()
    ours = ca.Opti.solver  # Now in CPython's method cache.
    duplicate()
    lrambo_casadi.unregister()
    assert ca.Opti.solver is not ours
