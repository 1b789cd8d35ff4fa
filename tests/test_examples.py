"""Every example runs, and shows what it says it does."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from native import needs_compiler
from scipy.optimize import brentq, curve_fit

import lrambo_casadi

EXAMPLES = Path(__file__).parent.parent / "examples"
TIMEOUT_SECONDS = 600


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs an example in this process, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")

    def run(name, plots=False):
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert [path.name for path in tmp_path.iterdir()] == ([f"{name}.png"] if plots else [])
        return variables

    yield run
    pyplot.close("all")
    lrambo_casadi.unregister()


def output_of(name, folder):
    command = [sys.executable, EXAMPLES / f"{name}.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=TIMEOUT_SECONDS)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= globals().keys()


def test_quick_start(tmp_path):
    output = output_of("quick_start", tmp_path)
    assert output.count("Solve_Succeeded") == len(re.findall(r"^iter +objective", output, re.MULTILINE)) == 2
    multipliers = [float(text) for text in re.findall(r"multiplier of the \w+: +(\S+)", output)]
    assert multipliers == pytest.approx([2 / 3, 4 / 3, -2 / 3, -4 / 3], abs=1e-5)


def test_hs14_iterates(run):
    iterates = run("hs14_iterates", plots=True)["iterates"]
    assert iterates[0] == pytest.approx([2, 2])
    assert iterates[-1] == pytest.approx([(7**0.5 - 1) / 2, (7**0.5 + 1) / 4], abs=1e-6)


def test_tank_design_prices(run, capsys):
    prices = run("tank_design_prices")["prices"]
    assert prices["volume"] > 0 > prices["height"] and prices["footprint"] == 0
    table = np.array(re.findall(r" of \w+ +(\S+) +(\S+)", capsys.readouterr().out), dtype=float)
    assert table.shape == (3, 2) and table[:, 0] == pytest.approx(table[:, 1], rel=0.01)


def test_parameter_estimation(run):
    found = run("parameter_estimation")
    times, data = np.array(found["TIMES"]), np.array(found["MEASURED"])

    def fit(data):
        return curve_fit(
            lambda t, a, k: a * (1 - np.exp(-k * t)), times, data, [15, 0.5], xtol=1e-14, ftol=1e-14
        )

    best, covariance = fit(data)
    assert list(found["estimate"].values()) == pytest.approx(best, rel=1e-6)
    assert found["covariance"].to_numpy() == pytest.approx(covariance, rel=1e-3)
    slopes = [(fit(data + shift)[0] - fit(data - shift)[0]) / 0.02 for shift in 0.01 * np.eye(len(data))]
    assert found["influence"].to_numpy() == pytest.approx(np.array(slopes), abs=1e-4)


def test_dae_batch_reactor(run, capsys):
    assert run("dae_batch_reactor")["model"].percent_yield() == pytest.approx(61.0, abs=0.1)
    assert "lrambo, ipopt and ipopt-lbfgs reached the same solution" in capsys.readouterr().out


def test_opti_trajectory(run):
    found = run("opti_trajectory", plots=True)
    value = found["solution"].value
    assert np.hypot(*value(found["velocity"])).max() == pytest.approx(found["MAX_SPEED"])
    for centre, radius in found["OBSTACLES"]:
        assert np.linalg.norm(value(found["position"]).T - centre, axis=1).min() == pytest.approx(radius)


def test_mpc_closed_loop(run):
    found = run("mpc_closed_loop", plots=True)
    assert abs(found["angle"][-1]) < 0.05
    assert np.abs(found["torque"]).max() == pytest.approx(found["MAX_TORQUE"])
    assert found["warm_iterations"].sum() < found["cold_iterations"].sum()


@needs_compiler
def test_export_controller(run):
    found = run("export_controller")
    steps = np.array([line.split()[2::2] for line in found["output"].splitlines()], dtype=float)
    assert np.abs(steps[:, 0]).max() == found["MAX_PUSH"] and abs(steps[-1, 1]) < 0.01
    assert steps[0, 1] == pytest.approx(float(found["controller"]([2, 0, 0, 0], 0, 0)[1][0]), abs=1e-4)


def test_single_shooting(run):
    ours = run("single_shooting", plots=True)["comparison"].rows[0]
    assert ours["success"] and ours["jacobians"] == ours["hessians"] == 0
    assert ours["violation"] <= 1e-6 and ours["optimality_error"] <= 1e-5


def test_dask_sweep(tmp_path):
    rows = re.findall(r"(\S+) +(\S+) +Solve_Succeeded", output_of("dask_sweep", tmp_path))
    assert len(rows) == 8
    for length, sag in np.array(rows, dtype=float):
        scale = brentq(lambda a, length=length: 2 * a * np.sinh(0.5 / a) - length, 0.05, 5)
        assert sag == pytest.approx(scale * (np.cosh(0.5 / scale) - 1), rel=0.01)  # The catenary's.


def test_simulator_design(run):
    names = run("simulator_design", plots=True)
    stats, plate, result = names["stats"], names["plate"], names["result"]
    assert stats["success"] and plate.sweeps < 0.5 * stats["iter_count"] * names["m"]
    assert plate.temperatures(result["x"].full().ravel()).max() == pytest.approx(names["HOTTEST"], abs=1e-6)
