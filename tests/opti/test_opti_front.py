import copy
import pickle
import traceback
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from front_models import QUIET, assert_close

import lrambo_casadi

pytestmark = pytest.mark.usefixtures("registered")
SCALED = pytest.mark.parametrize("scaled", [False, True])
STEPS = 8


def cart(name="lrambo", scaled=False, options=None):
    """Steer a cart with drag to rest. The force and the speed both reach their bounds."""
    opti = ca.Opti()
    state, force, start = opti.variable(2, STEPS + 1), opti.variable(1, STEPS), opti.parameter(2)
    speed = state[1, :-1]
    rate = ca.vertcat(speed, force - 0.1 * speed**3)
    limits, speed_limit = opti.bounded(-1, force, 1), -2 * state[1, 1:] <= 1.5
    opti.subject_to(state[:, 1:] == state[:, :-1] + 0.4 * rate, 5 if scaled else 1)
    opti.subject_to(state[:, 0] == start)
    opti.subject_to(limits, 3 if scaled else 1)
    opti.subject_to(speed_limit)
    opti.minimize(ca.sumsqr(state) + 0.1 * ca.sumsqr(force), 10 if scaled else 1)
    if scaled:
        opti.set_linear_scale(state, 2, 0.5)
    opti.set_value(start, [2, 0])
    opti.solver(name, QUIET | (options or {}))
    duals = ca.veccat(opti.dual(limits), opti.dual(speed_limit))
    everything = ca.veccat(opti.x, opti.f, opti.g, opti.lam_g, duals)
    return SimpleNamespace(opti=opti, force=force, start=start, duals=duals, everything=everything)


def by_ipopt(start=(2, 0)):
    model = cart("ipopt")
    model.opti.set_value(model.start, start)
    return model.opti.solve().value(model.everything)


@SCALED
def test_values_and_duals_match_ipopt(scaled):
    model = cart(scaled=scaled)
    solution = model.opti.solve()
    assert isinstance(solution, ca.OptiSol)
    for source in (solution, model.opti, model.opti.debug, solution.opti, copy.copy(solution)):
        assert_close(source.value(model.everything), by_ipopt())
        assert source.stats()["success"] and "kkt" in source.stats()
    assert np.count_nonzero(solution.value(model.duals)) >= 2
    assert model.opti.return_status() == "Solve_Succeeded"
    assert "Solve_Succeeded" in str(model.opti) and "Solve_Succeeded" in repr(solution)


def test_the_solver_sees_the_scaled_problem():
    plain, scaled = (cart(scaled=each).opti.solve().stats()["iterations"]["obj"] for each in (False, True))
    assert_close(10 * scaled[-1], plain[-1])


def test_bounds_hold_at_every_iterate():
    model, forces = cart(), []
    model.opti.set_initial(model.force, 5)
    model.opti.callback(lambda iteration: forces.append(model.opti.debug.value(model.force)))
    model.opti.solve()
    assert np.abs(forces).max() == 1


def test_new_values_cause_no_rebuild_and_leave_old_solutions():
    model = cart()
    opti, first = model.opti, model.opti.solve()
    solver, stats = opti.debug.casadi_solver, first.stats()
    opti.set_value(model.start, [-1, 0.2])
    opti.set_initial(first.value_variables())
    assert_close(opti.solve().value(model.everything), by_ipopt([-1, 0.2]))
    assert opti.debug.casadi_solver is solver
    assert_close(first.value(model.everything), by_ipopt())
    assert first.stats() == stats != opti.stats()
    opti.subject_to(model.force[0] == 0.25)
    assert opti.solve().value(model.force[0]) == 0.25
    assert opti.debug.casadi_solver is not solver


@SCALED
def test_restart_at_the_solution(scaled):
    opti = cart(scaled=scaled).opti
    solution = opti.solve()
    opti.set_initial(solution.value_variables())
    opti.set_initial(opti.lam_g, solution.value(opti.lam_g))
    opti.solver("lrambo", QUIET, {"tol": 1e-7})
    assert opti.solve().stats()["iter_count"] <= 1


def test_failure_stores_the_point_and_solve_limited_accepts_a_limit():
    model = cart(options={"ipopt.max_iter": 2})
    with pytest.raises(RuntimeError, match=r"Solver failed.*return_status is 'Maximum_Iterations_Exceeded'"):
        model.opti.solve()
    stored = model.opti.debug.value(model.force)
    assert stored.any() and model.opti.debug.stats()["iter_count"] == 2
    assert_close(model.opti.solve_limited().value(model.force), stored)


def test_last_argument_takes_ipopts_options_and_ours():
    opti = cart().opti
    with pytest.warns(UserWarning, match="mu_strategy"):
        opti.solver("lrambo", QUIET, {"max_iter": 1, "kkt": "seminormal", "mu_strategy": "adaptive"})
    with pytest.raises(RuntimeError, match="Did you mean 'max_iter'"):
        opti.solver("lrambo", QUIET, {"max_itre": 5})
    stats = opti.solve_limited().stats()
    assert (stats["iter_count"], stats["kkt"]) == (1, "seminormal")


@pytest.mark.parametrize("options", [{}, {"error_on_fail": True}])
def test_infeasibilities_are_listed_under_their_declarations(capsys, options):
    opti = ca.Opti()
    x = opti.variable(2)
    opti.subject_to(x >= 2)
    opti.subject_to(ca.sumsqr(x) <= 1)
    opti.solver("lrambo", QUIET | options)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        opti.solve_limited()
    opti.debug.show_infeasibilities(1e-6)
    text = capsys.readouterr().out
    assert "opti.subject_to(ca.sumsqr(x) <= 1)" in text and "-inf <= 8 <= 1 (viol 7)" in text
    assert "x >= 2" not in text


def test_ill_posed_bounds_name_the_constraint():
    opti = ca.Opti()
    x = opti.variable(2)
    opti.subject_to(x[0] >= 0)
    opti.subject_to(opti.bounded(3, x[1], 2))
    opti.solver("lrambo", QUIET)
    with pytest.raises(RuntimeError, match=r"g\[1\].*opti.bounded\(3, x\[1\], 2\)"):
        opti.solve()


def test_unset_parameter_and_early_stats():
    opti = ca.Opti()
    opti.minimize((opti.variable() - opti.parameter()) ** 2)
    opti.solver("lrambo", QUIET)
    with pytest.raises(RuntimeError, match="forgotten to assign"):
        opti.solve()
    with pytest.raises(RuntimeError, match="not been solved"):
        opti.stats()
    with pytest.raises(RuntimeError, match="has no value"):
        opti.to_function("f", [], [opti.x])


def test_integer_variables_and_matrix_inequalities_are_refused():
    opti = ca.Opti()
    matrix = opti.variable(2, 2)
    opti.minimize(ca.sumsqr(matrix))
    opti.subject_to(matrix >= matrix.T @ matrix)
    opti.solver("lrambo", QUIET)
    with pytest.raises(RuntimeError, match="matrix inequalities"):
        opti.solve()
    opti.subject_to()
    opti.set_domain(matrix, "integer")
    with pytest.raises(RuntimeError, match=r"integer variables(.|\n)*opti.variable\(2, 2\)"):
        opti.to_function("f", [], [matrix])


@pytest.mark.parametrize("objective", [False, True])
def test_symmetric_variable_with_only_an_objective_or_only_rows(objective):
    opti, target = ca.Opti(), ca.DM([[1, 2], [2, 3]])
    matrix = opti.variable(2, 2, "symmetric")
    if objective:
        opti.minimize(ca.sumsqr(matrix - target))
    else:
        opti.subject_to(matrix[[0, 1, 3]] == target[[0, 1, 3]])
    opti.solver("lrambo", QUIET)
    opti.callback(lambda iteration: None)
    assert_close(opti.solve().value(matrix), target)
    assert_close(opti.to_function("f", [], [matrix])()["o0"], target)


@SCALED
def test_callback_sees_each_iterate_and_survives_a_change_of_solver(scaled):
    model, seen = cart(scaled=scaled), []
    opti = model.opti
    opti.callback(lambda iteration: seen.append((iteration, opti.debug.value(model.everything))))
    for name in ("lrambo", "ipopt", "lrambo"):
        seen.clear()
        opti.solver(name, QUIET)
        stats = opti.solve().stats()
        assert ("kkt" in stats) == (name == "lrambo")
        assert [iteration for iteration, _ in seen] == list(range(stats["iter_count"] + 1))
        assert_close(seen[-1][1], by_ipopt())
    seen.clear()
    opti.callback()
    opti.solve()
    assert not seen


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_callback_exception_is_raised_after_the_point_is_stored(kind):
    model = cart()

    def interrupt(iteration):
        if iteration == 2:
            raise kind

    model.opti.callback(interrupt)
    with pytest.raises(kind) as caught:
        model.opti.solve()
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "interrupt"
    assert model.opti.return_status() == "User_Requested_Stop"
    best = model.opti.debug.casadi_solver.last_solution()["x"]
    assert_close(model.opti.debug.value(model.opti.x), best.full().ravel(), 0)


def test_copies_are_independent_and_aliases_are_not():
    model = cart()
    model.opti.solve()
    duplicate, alias = model.opti.copy(), copy.copy(model.opti)
    duplicate.set_value(model.start, [1, 0])
    duplicate.subject_to(model.force[0] == 0)
    assert duplicate.solve().value(model.force[0]) == 0
    assert_close(alias.solve().value(model.everything), by_ipopt())
    alias.solver("ipopt", QUIET)
    assert "kkt" not in model.opti.solve().stats()
    assert "kkt" in duplicate.solve().stats()


def test_after_unregistering():
    model = cart()
    solution = model.opti.solve()
    lrambo_casadi.unregister()
    assert solution.stats()["success"]
    assert_close(solution.value(model.everything), by_ipopt())
    model.opti.solver("ipopt", QUIET)
    lrambo_casadi.register()
    assert "kkt" not in model.opti.solve().stats()


@SCALED
def test_to_function_solves_restarts_and_pickles(scaled):
    model = cart(scaled=scaled)
    opti = model.opti
    function = opti.to_function(
        "f", [model.start, opti.x, opti.lam_g], [model.everything, opti.x, opti.lam_g]
    )
    everything, x, lam_g = function([1.5, 0.1], 0, 0)
    assert_close(everything.full().ravel(), by_ipopt([1.5, 0.1]))
    for duplicate in (copy.deepcopy(function), pickle.loads(pickle.dumps(function))):
        assert_close(duplicate([1.5, 0.1], x, lam_g)[0], everything)
        assert duplicate.stats()["iter_count"] <= 1 < function.stats()["iter_count"]


def test_to_function_forms_match_ipopts():
    def forms(name):
        model = cart(name)
        named = {"start": model.start, "force": model.force}
        return [
            model.opti.to_function("f", [], [model.force], {}),
            model.opti.to_function("f", [model.start], [model.force], ["start"], ["force"]),
            model.opti.to_function("f", named, ["start"], ["force"], {"default_in": [0.5]}),
        ]

    for ours, theirs in zip(forms("lrambo"), forms("ipopt"), strict=True):
        assert str(ours) == str(theirs)
        assert_close(*(list(function().values()) for function in (ours, theirs)), 1e-4)
    model = cart()
    with pytest.raises(RuntimeError, match="not purely symbolic"):
        model.opti.to_function("f", [2 * model.start], [model.force])


@SCALED
def test_to_function_has_derivatives(scaled):
    model, step = cart(scaled=scaled), 1e-4
    policy = model.opti.to_function("policy", [model.start], [model.force.T])
    point = np.array([2.0, 0.0])
    expected = [
        (policy(point + shift) - policy(point - shift)).full() / (2 * step) for shift in step * np.eye(2)
    ]
    assert_close(policy.jacobian()(point, 0), np.hstack(expected), 1e-3)
