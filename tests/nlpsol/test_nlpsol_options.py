import warnings

import casadi as ca
import numpy as np
import pytest
from front_models import HS71, Watcher, assert_close, assert_matches_ipopt, build, hs71

import lrambo_casadi


@pytest.mark.parametrize(
    "options",
    [
        {"lrambo": {"max_iter": 2}},
        {"lrambo.max_iter": 2},
        {"ipopt": {"max_iter": 2}},
        {"ipopt.max_iter": 2},
        {"lrambo.max_iter": 2, "ipopt.max_iter": 50},
        {"lrambo.max_iter": 2, "lrambo": {"tol": 1e-6}},
    ],
)
def test_nested_dotted_and_mapped_options(options):
    before = repr(options)
    solver = build(hs71(), options)
    solver(**HS71)
    stats = solver.stats()
    assert (stats["iter_count"], stats["success"]) == (2, False)
    assert stats["return_status"] == "Maximum_Iterations_Exceeded"
    assert stats["unified_return_status"] == "SOLVER_RET_LIMITED"
    assert repr(options) == before


def test_meaningless_options_are_named_in_one_warning():
    options = {"ipopt.mu_strategy": "adaptive", "ipopt.linear_solver": "mumps", "convexify_margin": 1e-3}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solver = lrambo_casadi.nlpsol("s", "lrambo", hs71(), options | {"ipopt.print_level": 0})
        solver(**HS71)
        solver(**HS71)
    (warning,) = caught
    assert all(name in str(warning.message) for name in options)
    assert "print_level" not in str(warning.message)
    assert warning.filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"expnd": True}, "Did you mean 'expand'"),
        ({"max_iter": 3}, "Did you mean 'lrambo.max_iter'"),
        ({"lrambo.max_itre": 3}, "max_itre"),
        ({"lrambo.tol": -1}, "'tol' must be"),
        ({"lrambo": 3}, "must be a dict"),
        ({"snopt": {}}, "unknown option 'snopt'"),
        ({"expand": "no"}, "True or False"),
        ({"discrete": [False, True, False, False]}, r"integer variables.*x\[1\]"),
        ({"discrete": [False]}, "4 entries"),
        ({"equality": [True]}, "2 entries"),
        ({"iteration_callback_step": 0}, "at least 1"),
        ({"iteration_callback": print}, "casadi.Function"),
        ({"iteration_callback": ca.Function("f", [ca.SX.sym("x")], [0])}, "six outputs"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(RuntimeError, match=message) as error:
        build(hs71(), options)
    assert isinstance(error.value, ValueError)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"expand": True},
        {"bound_consistency": True, "calc_f": True, "calc_g": True, "calc_lam_x": True},
        {"calc_lam_p": False, "calc_multipliers": True, "record_time": True},
        {"discrete": [False] * 4, "equality": [False, True], "error_on_fail": True},
        {"ad_weight": 0.5, "inputs_check": True, "oracle_options": {"cse": True}, "eval_errors_fatal": False},
    ],
)
def test_generic_options_give_ipopts_answer(options):
    assert_matches_ipopt(hs71(ca.MX), HS71, options)


def test_every_option_of_casadis_ipopt_is_known(capsys):
    build(hs71(), solver="ipopt").print_options()
    names = {line.split('"')[1] for line in capsys.readouterr().out.splitlines() if line.startswith('> "')}
    assert "expand" in names
    for name in names:
        if not name.startswith("detect_simple_bounds_"):  # CasADi passes these to itself.
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    build(hs71(), {name: False})
            except (RuntimeError, TypeError) as error:
                assert "lrambo: unknown option" not in str(error)


def test_expand_turns_the_graph_into_scalars():
    solvers = [build(hs71(ca.MX), {"expand": expand}) for expand in (False, True)]
    assert [solver._runner.nlp.class_name() for solver in solvers] == ["MXFunction", "SXFunction"]


def test_lam_p_is_nan_when_switched_off():
    assert np.isnan(build(hs71(), {"calc_lam_p": False})(**HS71)["lam_p"].full()).all()


def test_bound_consistency_clips_an_unfinished_solve():
    options = {"lrambo.max_iter": 0}
    assert float(build(hs71(), options)(**HS71)["g"][1]) > 41
    assert float(build(hs71(), options | {"bound_consistency": True})(**HS71)["g"][1]) == 40


def test_warn_initial_bounds():
    with pytest.warns(UserWarning, match=r"x\[2\] is outside"):
        build(hs71(), {"warn_initial_bounds": True})(**HS71 | {"x0": [1, 5, 6, 1]})


@pytest.mark.parametrize(
    ("options", "log", "times"),
    [
        ({}, True, True),
        ({"print_time": False}, True, False),
        ({"lrambo.print_level": 0}, False, False),
        ({"lrambo.print_level": 0, "print_time": True}, False, True),
    ],
)
def test_printing(capsys, options, log, times):
    lrambo_casadi.nlpsol("s", "lrambo", hs71(), options)(**HS71)
    text = capsys.readouterr().out
    assert ("Solve_Succeeded" in text, "t_wall" in text, bool(text)) == (log, times, log or times)


def test_stats_have_ipopts_keys():
    solver, ipopt = build(hs71()), build(hs71(), {"record_time": True}, "ipopt")
    with pytest.raises(RuntimeError, match="no call yet"):
        solver.stats()
    result = solver(**HS71)
    ipopt(**HS71)
    ours, theirs = solver.stats(), ipopt.stats()
    assert ours.keys() >= theirs.keys() | {"kkt", "n_forward_sweeps", "n_reverse_sweeps"}
    assert ours["iterations"].keys() >= theirs["iterations"].keys()
    assert {len(values) for values in ours["iterations"].values()} == {ours["iter_count"] + 1}
    assert_close(ours["iterations"]["obj"][-1], result["f"])
    assert ours["return_status"] == theirs["return_status"]
    assert ours["hessian"] == "exact" and 0 < ours["n_call_nlp_hess_l"] < ours["iter_count"]


def test_iteration_callback_sees_every_iterate():
    every, third = Watcher(), Watcher()
    solver = build(hs71(), {"iteration_callback": every})
    result = solver(**HS71)
    assert len(every.seen) == solver.stats()["iter_count"] + 1 == solver.stats()["n_call_callback_fun"]
    for key in ("x", "f", "g", "lam_x", "lam_g"):
        assert_close(every.seen[-1][key], result[key])
    build(hs71(), {"iteration_callback": third, "iteration_callback_step": 3})(**HS71)
    assert_close([seen["x"].full() for seen in third.seen], [seen["x"].full() for seen in every.seen[::3]])


class BufferWatcher(Watcher):
    def has_eval_buffer(self):
        return True

    def eval_buffer(self, arguments, results):
        np.frombuffer(results[0])[0] = np.frombuffer(arguments[1])[0] > 0
        return 0


def symbolic_watcher():
    inputs = [ca.SX.sym("v", size) for size in (4, 1, 2, 4, 2, 2)]
    return ca.Function("stop", inputs, [inputs[1] > 0])


@pytest.mark.parametrize("make", [lambda: Watcher(lambda count: 1), BufferWatcher, symbolic_watcher])
@pytest.mark.parametrize("name", ["lrambo", "ipopt"])
def test_iteration_callback_can_stop_the_solve(make, name):
    callback = make()
    solver = build(hs71(), {"iteration_callback": callback}, name)
    solver(**HS71)
    assert (solver.stats()["return_status"], solver.stats()["iter_count"]) == ("User_Requested_Stop", 0)


def test_iteration_callback_of_the_wrong_size():
    x = ca.SX.sym("x")
    with pytest.raises(RuntimeError, match="takes 'x' as 4x1"):
        build({"x": x, "f": x**2}, {"iteration_callback": Watcher()})
