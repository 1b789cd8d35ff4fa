import pickle
import warnings
from pathlib import Path

import casadi as ca
import pytest
from front_models import HS71, Watcher, assert_close, assert_same_outputs, build, hs71


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_round_trip_keeps_model_and_options(kind):
    with pytest.warns(UserWarning, match="mu_strategy"):
        solver = build(hs71(kind), {"ipopt.max_iter": 3, "ipopt.mu_strategy": "adaptive", "expand": True})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        loaded = pickle.loads(pickle.dumps(solver))
    assert_same_outputs(loaded(**HS71), solver(**HS71))
    assert (str(loaded), loaded.stats()["iter_count"]) == (str(solver), 3)


def test_stored_version_1_loads():
    """The file holds `hs71` with kkt=seminormal and an `Opti.to_function`, written under casadi 3.7.2."""
    solver, projection = pickle.loads(Path(__file__).with_name("solvers_version_1.pickle").read_bytes())
    assert_close(solver(**HS71)["f"], 17.0140173)
    assert solver.stats()["kkt"] == "seminormal"
    assert_close(projection([3, 4]).T, [[0.6, 0.8]])


def test_unknown_version_is_refused():
    restore, (state,) = build(hs71()).__reduce__()
    assert state["version"] == 1
    with pytest.raises(pickle.UnpicklingError, match="format version 2"):
        restore(state | {"version": 2})


def test_python_callbacks_are_refused_when_pickling():
    watcher, x = Watcher(), ca.MX.sym("x")
    with pytest.raises(pickle.PicklingError, match="'watcher'"):
        pickle.dumps(build(hs71(), {"iteration_callback": watcher}))
    inner = build(hs71())
    with pytest.raises(pickle.PicklingError, match="runs in Python"):
        pickle.dumps(build({"x": x, "f": inner(**HS71 | {"p": x})["f"]}))


def test_sweep_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    solver, ipopt = build(hs71()), build(hs71(), solver="ipopt")
    cases = [HS71 | {"p": [weight, 1]} for weight in (1, 1.5, 2, 2.5)]

    def solve(solver, case):
        return solver(**case), solver.stats()["success"]

    # Dask opens an HTTP port even without a dashboard, by default on every interface.
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler = {"cls": distributed.Scheduler, "options": local | {"port": 0}}
    workers = {name: {"cls": distributed.Nanny, "options": local | {"nthreads": 1}} for name in range(2)}
    with distributed.SpecCluster(workers, scheduler) as cluster, distributed.Client(cluster) as client:
        results = client.gather([client.submit(solve, solver, case) for case in cases])
    for case, (result, success) in zip(cases, results, strict=True):
        assert success
        assert_same_outputs(result, ipopt(**case))
