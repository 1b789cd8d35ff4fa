import io

import casadi as ca
import pyomo.environ as pyo
import pytest

import lrambo_casadi
import pyomo_plugin
from lrambo_casadi._compare.attempt import Job, attempt
from lrambo_casadi._compare.problem import read_nlp

pytestmark = pytest.mark.usefixtures("jobs")


def test_opti_is_reported_unscaled_and_left_alone(jobs):
    opti = ca.Opti()
    point, radius = opti.variable(2), opti.parameter()
    opti.minimize(ca.sumsqr(point - ca.DM([2, 1])))
    opti.subject_to(ca.sumsqr(point) <= radius**2, 5)
    opti.subject_to(point[0] <= 0.8)
    opti.set_linear_scale(point, 10, 1)
    opti.set_value(radius, 1)
    opti.set_initial(point, 0.5)
    calls = []
    opti.callback(calls.append)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    before = str(opti)

    comparison = lrambo_casadi.compare(opti)
    for row, solution in zip(comparison.rows, comparison.solutions.values(), strict=True):
        assert row["objective"] == pytest.approx(1.6, abs=1e-6) and row["optimality_error"] < 1e-5
        assert [*solution["x"], *solution["lam_g"]] == pytest.approx([0.8, 0.6, 2 / 3, 4 / 3], abs=1e-5)
    assert jobs[1].request.x0 == pytest.approx([-0.05, -0.05])
    assert all("(test_compare_hosts.py:" in each["name"] for each in comparison.differences)
    assert str(opti) == before and not calls
    assert opti.value(point, opti.initial()) == pytest.approx([0.5, 0.5])
    assert opti.solve().stats()["success"] and calls


def test_opti_without_constraints_or_a_solver():
    opti = ca.Opti()
    matrix, target = opti.variable(2, 2), opti.parameter()
    opti.minimize(ca.sumsqr(matrix - target))
    with pytest.raises(RuntimeError, match="set_value"):
        lrambo_casadi.compare(opti)
    opti.set_value(target, 3)
    comparison = lrambo_casadi.compare(opti)
    assert comparison.solutions["ipopt"]["x"] == pytest.approx([3] * 4)
    assert {each["quantity"] for each in comparison.differences} == {"variable"}


@pytest.fixture
def field():
    """The best area is length**2 / 8, so a unit of fence is worth 5."""
    model = pyo.ConcreteModel("field")
    side = model.side = pyo.Var(["width", "depth"], bounds=(0, None), initialize=1)
    model.area = pyo.Objective(expr=side["width"] * side["depth"], sense=pyo.maximize)
    model.fence = pyo.Constraint(expr=side["width"] + 2 * side["depth"] <= 20)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def listing(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


def test_pyomo_keeps_its_sense_signs_names_and_values(field, jobs):
    field.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    field.scaling_factor.update([(field.area, 0.1), (field.fence, 3), (field.side["width"], 0.5)])
    scaled = {"nlp_scaling_method": "user-scaling"}
    before = listing(field)
    comparison = pyomo_plugin.compare(field, solvers={"lrambo": scaled, "ipopt": scaled, "ipopt-lbfgs": {}})
    assert listing(field) == before
    assert [job.request.ubg[0] for job in jobs] == [60, 60, 20]
    for row, solution in zip(comparison.rows, comparison.solutions.values(), strict=True):
        assert row["objective"] == pytest.approx(50) and solution["lam_g"] == pytest.approx([5])
    assert (
        {"fence"}
        < {each["name"] for each in comparison.differences}
        <= {"fence", *map(str, field.side.values())}
    )


def test_pyomo_model_with_nothing_to_compare(field):
    field.side.fix(1)
    with pytest.raises(ValueError, match="no free variable"):
        pyomo_plugin.compare(field)
    field.side.fix(10)
    with pytest.raises(ValueError, match=r"infeasible.*'fence'"):
        pyomo_plugin.compare(field)


def test_the_real_ipopt_is_reached_while_lrambo_has_its_name():
    x = ca.SX.sym("x")
    nlp = ca.Function("nlp", [x, ca.SX(0, 1)], [(x - 1) ** 2, ca.SX(0, 1)], ["x", "p"], ["f", "g"])
    job = Job("ipopt", {"ipopt.print_level": 0}, nlp, read_nlp(nlp, {}).request)
    with lrambo_casadi.register_as_ipopt():
        ended = attempt(job)
    assert ended.status == "Solve_Succeeded" and "kkt" not in ended.stats


def test_a_maximum_under_a_negative_factor_is_believed():
    x = ca.SX.sym("x", 2)
    nlp, options = {"x": x, "f": x[0] + x[1], "g": ca.sumsqr(x)}, {"obj_scaling_factor": -1}
    comparison = lrambo_casadi.compare(nlp, solvers=["lrambo", "ipopt"], options=options, x0=0.1, ubg=2)
    assert [row["objective"] for row in comparison.rows] == pytest.approx([2, 2])
    assert comparison.remarks == ["lrambo and ipopt reached the same solution."]
