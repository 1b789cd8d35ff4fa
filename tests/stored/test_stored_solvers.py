"""Each folder holds pickles that the release of that commit wrote, under casadi 3.7.2.

The CasADi ones project p onto the unit disc. All but the Opti function have max_iter=77.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

STORED = Path(__file__).parent


@pytest.fixture(params=["dc16476", "d31feb3"])
def load(request):
    return lambda name: pickle.loads((STORED / request.param / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["nlpsol_sx", "nlpsol_mx"])
def test_nlpsol(load, name):
    solver = load(name)
    assert solver(p=[3, 4], ubg=1)["x"].full().ravel() == approx([0.6, 0.8], abs=1e-6)
    method = solver._runner.settings.method
    assert (solver.name(), method.max_iter, method.hessian, method.scaling) == (
        "projection",
        77,
        "lbfgs",
        "gradient",
    )


def test_opti_function(load):
    assert load("opti_function")([3, 4]).full().ravel() == approx([0.6, 0.8], abs=1e-6)


@pytest.mark.parametrize("name", ["pyomo_legacy", "pyomo_contrib"])
def test_pyomo_solver(load, name):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.miss = pyo.Objective(expr=(model.x - 3) ** 2 + (model.y - 4) ** 2)
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 1)
    solver = load(name)
    solver.solve(model)
    assert (model.x.value, model.y.value) == approx((0.6, 0.8), abs=1e-6)
    assert (solver.options if name == "pyomo_legacy" else solver.config.solver_options)["max_iter"] == 77


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/*.pickle")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_loads_in_a_process_that_has_imported_nothing(path):
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", code, path], check=True)
