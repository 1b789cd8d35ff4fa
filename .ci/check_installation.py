"""Use an installed lrambo through each host. The argument is the folder that must hold the packages."""

import importlib.resources
import math
import sys
from pathlib import Path

# Each host's model asks for the least x + y on the unit disc.
OPTIMUM = -math.sqrt(2)
TOLERANCE = 1e-6


def solve_with_pyomo() -> float:
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.total = pyo.Objective(expr=model.x + model.y)
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 1)
    pyo.assert_optimal_termination(pyo.SolverFactory("lrambo").solve(model))
    return pyo.value(model.total)


def solve_with_casadi() -> list[float]:
    import casadi as ca

    import lrambo_casadi

    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": ca.sum1(x), "g": ca.sumsqr(x)}
    solver = lrambo_casadi.nlpsol("solver", "lrambo", nlp, {"lrambo.print_level": 0})
    comparison = lrambo_casadi.compare(nlp, ubg=1, progress=False)
    # Another remark would say that a solver failed, or that the second process could not be used.
    assert comparison.remarks == ["lrambo, ipopt and ipopt-lbfgs reached the same solution."], comparison
    return [float(solver(ubg=1)["f"]), *(row["objective"] for row in comparison.rows)]


def check_export() -> None:
    """It needs the C sources of the runtime, and no compiler."""
    import casadi as ca

    import lrambo_casadi

    x = ca.SX.sym("x")
    name = lrambo_casadi.nlpsol("exported", "lrambo", {"x": x, "f": x**2}).generate()
    assert "exported_with_status" in Path(name).read_text(encoding="utf-8")


def check_files(home: Path) -> None:
    for package in ("lrambo_casadi", "pyomo_plugin"):
        marker = Path(str(importlib.resources.files(package) / "py.typed"))
        assert marker.is_file(), f"{marker} is missing"
        assert marker.resolve().is_relative_to(home.resolve()), f"{package} is not in {home}"


if __name__ == "__main__":
    # Pyomo comes first, so that it must find the solver with nothing of this project imported.
    objectives = [solve_with_pyomo(), *solve_with_casadi()]
    assert all(abs(objective - OPTIMUM) <= TOLERANCE for objective in objectives), objectives
    check_export()
    check_files(Path(sys.argv[1]))
    print("Solved through Pyomo and CasADi.")
