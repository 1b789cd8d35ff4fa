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


def is_ours(solver_or_solution):
    return "kkt" in solver_or_solution.stats()


def solved(name="ipopt"):
    solver = ca.nlpsol("s", name, hs71(), QUIET)
    assert_close(solver(**HS71)["f"], 17.0140173)
    return solver


def valley():
    opti = ca.Opti()
    x = opti.variable()
    opti.minimize(ca.cosh(x - 3))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return opti, x


def test_blocks_nest_and_leave_nothing_behind():
    before = snapshot()
    with pytest.raises(KeyError), lrambo_casadi.register_as_ipopt():
        with lrambo_casadi.register_as_ipopt():
            solver = solved()
        assert is_ours(solved()) and is_ours(solved("lrambo"))
        raise KeyError
    assert snapshot() == before and not is_ours(solved())
    assert_close(solver(**HS71)["f"], 17.0140173)


def test_a_plain_call_holds_until_unregister():
    lrambo_casadi.register_as_ipopt()
    try:
        assert is_ours(solved())
    finally:
        lrambo_casadi.unregister()
    assert not is_ours(solved())


def test_a_block_does_not_end_register(registered):
    with lrambo_casadi.register_as_ipopt():
        pass
    assert is_ours(solved("lrambo")) and not is_ours(solved())


@pytest.mark.parametrize("stays_registered", [False, True])
def test_opti_goes_back_to_ipopt_with_its_options(request, capfd, stays_registered):
    if stays_registered:
        request.getfixturevalue("registered")
    with lrambo_casadi.register_as_ipopt():
        opti, x = valley()
        inside = opti.solve()
    outside = opti.solve()
    assert is_ours(inside) and not is_ours(outside)
    assert_close([inside.value(x), outside.value(x)], [3, 3])
    assert capfd.readouterr().out == ""


def test_opti_builds_anew_only_for_a_changed_problem():
    with lrambo_casadi.register_as_ipopt():
        opti, x = valley()
        first, second = (opti.solve().opti.debug.casadi_solver for _ in range(2))
        assert first is second
        opti.subject_to(x <= 2)
        assert_close(opti.to_function("optimum", [x], [x])(0), 2)
        assert_close(opti.solve().value(x), 2)
        opti.subject_to(x <= 1)
        advanced = opti.advanced
        advanced.bake()
        assert_close(advanced.solve().value(x), 1)


def test_history_within_a_callback():
    seen = []
    with lrambo_casadi.register_as_ipopt():
        opti, _ = valley()
        opti.callback(lambda count: seen.append(opti.debug.stats()["iterations"]["obj"]))
        history = opti.solve().stats()["iterations"]["obj"]
    assert len(history) > 1 and seen == [history[: count + 1] for count in range(len(history))]


def test_what_is_saved_under_ipopts_name_holds_ipopt(tmp_path):
    with lrambo_casadi.register_as_ipopt():
        opti, x = valley()
        solver = ca.nlpsol("s", "ipopt", hs71(), QUIET | {"ipopt.print_level": False, "lrambo.memory": 4})
        with pytest.warns(UserWarning, match="holds the real Ipopt"):
            opti.to_function("optimum", [x], [x]).save(str(tmp_path / "optimum.casadi"))
            loaded = ca.Function.deserialize(solver.serialize())
    assert_close(ca.Function.load(str(tmp_path / "optimum.casadi"))(0), 3)
    assert_close(loaded(**HS71)["f"], 17.0140173)
    assert loaded.class_name() == "IpoptInterface"
