"""Grey boxes under each name, against the same model in expressions; and the name cyipopt."""

from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock, ExternalGreyBoxModel
from pytest import approx
from scipy import sparse

import pyomo_plugin
from pyomo_plugin._tools.evaluator import Evaluator
from pyomo_plugin._translate.translation import translate


class Tank(ExternalGreyBoxModel):
    """The equality a^2 + b = c, and the output a b."""

    def __init__(self):
        self.calls = Counter()

    def input_names(self):
        return ["a", "b", "c"]

    def equality_constraint_names(self):
        return ["balance"]

    def output_names(self):
        return ["area"]

    def set_input_values(self, values):
        self.a, self.b, self.c = values

    def evaluate_equality_constraints(self):
        return np.array([self.a**2 + self.b - self.c])

    def evaluate_outputs(self):
        return np.array([self.a * self.b])

    def evaluate_jacobian_equality_constraints(self):
        return sparse.coo_matrix([[2 * self.a, 1, -1]])

    def evaluate_jacobian_outputs(self):
        return sparse.coo_matrix([[self.b, self.a, 0]])


class CurvedTank(Tank):
    def set_equality_constraint_multipliers(self, values):
        (self.balance,) = values

    def set_output_constraint_multipliers(self, values):
        (self.area,) = values

    def evaluate_hessian_equality_constraints(self):
        self.calls["hessian"] += 1
        return sparse.coo_matrix(([2 * self.balance], ([0], [0])), (3, 3))

    def evaluate_hessian_outputs(self):
        return sparse.coo_matrix(([self.area], ([1], [0])), (3, 3))


class CostlyTank(CurvedTank):
    def has_objective(self):
        return True

    def evaluate_objective(self):
        return self.c**2 + self.b

    def evaluate_grad_objective(self):
        return np.array([0, 1, 2 * self.c])

    def evaluate_hessian_objective(self):
        return sparse.coo_matrix(([2.0], ([2], [2])), (3, 3))


def tank(external=None, sense=pyo.minimize):
    """Without an external model, it has the same equations as constraints."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.c, m.area = (pyo.Var(bounds=(0.1, 9), initialize=1) for _ in range(4))
    if external is None:
        m.balance, m.output = (
            pyo.Constraint(expr=m.a**2 + m.b == m.c),
            pyo.Constraint(expr=m.a * m.b == m.area),
        )
    else:
        m.box = ExternalGreyBoxBlock()
        m.box.set_external_model(external, inputs=[m.a, m.b, m.c], outputs=[m.area])
    m.need = pyo.Constraint(expr=m.area**2 >= 4)
    if external is None or not external.has_objective():
        m.cost = pyo.Objective(expr=int(sense) * (m.c**2 + m.b), sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    return m


def values(m):
    return [each.value for each in (m.a, m.b, m.c, m.area)]


def solved(m, name="lrambo", **keywords):
    pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(m, **keywords))
    return m


def assert_same(m, written):
    assert values(m) == approx(values(written), abs=1e-5)
    assert m.dual[m.need] == approx(written.dual[written.need], rel=1e-4)
    duals = {
        "box.balance": written.dual[written.balance],
        "box.output_constraints[area]": written.dual[written.output],
    }
    assert m.dual[m.box] == approx(duals, rel=1e-4)


@pytest.mark.parametrize("name", ["lrambo", "lrambo_v2", "ipopt", "ipopt_v2", "appsi_ipopt", "cyipopt"])
@pytest.mark.parametrize(
    ("kind", "sense"), [(Tank, pyo.maximize), (CurvedTank, pyo.minimize), (CostlyTank, pyo.minimize)]
)
def test_every_interface(stand_ins, name, kind, sense):
    if name == "appsi_ipopt" and kind is CostlyTank:
        kind = CurvedTank  # Pyomo's wrapper for APPSI needs an Objective.
    assert_same(solved(tank(kind(), sense), name), solved(tank(None, sense)))


@pytest.mark.parametrize("options", [{"kkt": "seminormal"}, {"derivatives": "casadi"}, {"hessian": "exact"}])
def test_other_methods(either_way, options):
    assert_same(solved(tank(CostlyTank()), options=options), solved(tank()))


def test_hessians_are_used_where_given_and_the_box_ends_at_the_solution(contrib):
    m = tank(box := CostlyTank())
    results = contrib.solve(m)
    assert box.calls["hessian"] > 1 and [box.a, box.b, box.c] == values(m)[:3]
    assert results.incumbent_objective == approx(m.c.value**2 + m.b.value)
    assert contrib.solve(m).extra_info.iteration_count == 0
    with pytest.raises(ValueError, match="hessian=exact needs second derivatives"):
        solved(tank(Tank()), options={"hessian": "exact"})


def test_the_hessian_is_that_of_the_expressions(either_way):
    m = tank(CostlyTank())
    translation = translate(m)
    assert [each.name for each in translation.variables] == ["a", "b", "c", "area"]
    lower = Evaluator(translation.program, translation.parameters).hessian(
        np.ones(4), 3.0, np.array([5, 7, 11])
    )
    assert lower.toarray() == approx(np.array([[14, 0, 0, 0], [11, 0, 0, 0], [0, 0, 6, 0], [0, 0, 0, 10]]))


@pytest.mark.parametrize(
    "fixed", [{"a": 0.8}, {"area": 3}, {"a": 1, "b": 3, "c": 4}, {"a": 1, "b": 3, "c": 4, "area": 3}]
)
def test_fixed_inputs_and_outputs(fixed):
    pair = tank(CostlyTank()), tank()
    for m in pair:
        for name, value in fixed.items():
            m.component(name).fix(value)
    assert values(solved(pair[0])) == approx(values(solved(pair[1])), abs=1e-5)


def test_fixed_inputs_that_break_an_equality(solver):
    m = tank(Tank())
    for each in (m.a, m.b, m.c):
        each.fix(2)
    assert "'box.balance' has no free variable and the value 4.0" in solver.solve(m).solver.message


def test_scaling(engine_calls):
    box = CurvedTank()
    box.get_output_constraint_scaling_factors = lambda: np.array([50.0])
    m = tank(box)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.need] = 3
    assert_same(solved(m, options={"nlp_scaling_method": "user-scaling"}), solved(tank()))
    assert engine_calls.units[0].rows == approx([3, 1, 50])


def test_indexed_boxes_may_share_a_model_and_hold_constraints():
    m, shared = pyo.ConcreteModel(), CurvedTank()
    m.boxes = ExternalGreyBoxBlock([1, 2, 3], external_model=lambda m, k: shared)
    for k, box in m.boxes.items():
        box.inputs["a"].fix(k)
        box.need = pyo.Constraint(expr=box.outputs["area"] == 6)
    m.boxes[3].deactivate()
    assert [box.inputs["c"].value for box in solved(m).boxes.values()] == [approx(7), approx(7), None]


class Squares(ExternalGreyBoxModel):
    """Large enough for its pattern to count."""

    def __init__(self, matrix):
        self.matrix = matrix

    def input_names(self):
        return [f"u{k}" for k in range(60)]

    def output_names(self):
        return [f"y{k}" for k in range(60)]

    def set_input_values(self, values):
        self.u = values

    def evaluate_outputs(self):
        return self.u**2 + self.u

    def evaluate_jacobian_outputs(self):
        return self.matrix(2 * self.u + 1)


@pytest.mark.parametrize("keeps_zeros", [True, False])
def test_a_large_box_must_keep_its_pattern(solver, keeps_zeros):
    m, diagonal = pyo.ConcreteModel(), (range(60), range(60))
    matrix = (lambda slopes: sparse.coo_matrix((slopes, diagonal))) if keeps_zeros else np.diag
    m.box = ExternalGreyBoxBlock(external_model=Squares(matrix))
    m.box.inputs["u0"].value = -0.5
    m.cost = pyo.Objective(expr=sum((u - 1) ** 2 for u in m.box.inputs.values()))
    report = solver.solve(m).solver
    if keeps_zeros:
        assert [y.value for y in m.box.outputs.values()] == approx([2] * 60, abs=1e-5)
    else:
        assert report.termination_condition != "optimal" and "Keep its zeros" in report.message


class Fragile(Tank):
    """It fails at its first trial point, or everywhere."""

    always = False

    def set_input_values(self, values):
        if self.always or ((values != 1).any() and not self.calls["failure"]):
            self.calls["failure"] += 1
            raise PyNumeroEvaluationError("too wide")
        super().set_input_values(values)


def test_a_failure_rejects_the_point_and_is_reported(stand_ins, solver):
    box = Fragile()
    assert_same(solved(tank(box)), solved(tank()))
    assert box.calls["failure"]
    with pytest.raises(PyNumeroEvaluationError, match="too wide"):
        solved(tank(Fragile()), "cyipopt", halt_on_evaluation_error=True)
    box.always = True
    assert solver.solve(tank(box)).solver.message.endswith(
        "grey box 'box': PyNumeroEvaluationError: too wide."
    )


@pytest.mark.parametrize(
    ("method", "replacement", "cause"),
    [
        (
            "evaluate_outputs",
            lambda self: np.ones(2),
            r"evaluate_outputs\(\) of the grey box 'box' must return 1",
        ),
        ("evaluate_outputs", lambda self: None, "not None"),
        ("evaluate_jacobian_outputs", lambda self: np.ones((3, 1)), r"a matrix of shape \(1, 3\)"),
        ("evaluate_jacobian_outputs", ExternalGreyBoxModel.evaluate_jacobian_outputs, "does not implement"),
        ("evaluate_hessian_outputs", lambda self: np.ones((3, 3)), "the lower triangle only"),
    ],
)
def test_a_malformed_box_is_refused(solver, method, replacement, cause):
    m = tank(type("Broken", (CurvedTank,), {method: replacement})())
    with pytest.raises(ValueError, match=cause):
        solver.solve(m)
    assert values(m) == [1] * 4


def test_a_second_objective_is_refused(solver):
    m = tank(CostlyTank())
    m.cost = pyo.Objective(expr=m.a)
    with pytest.raises(ValueError, match="'box' has a second active objective"):
        solver.solve(m)


def test_results_can_be_printed_and_loaded_later(solver):
    m = tank(Tank())
    results = solver.solve(m, load_solutions=False)
    assert "box.balance" in str(results) and values(m) == [1] * 4
    m.solutions.load_from(results)
    assert_same(m, solved(tank()))


def test_comparing():
    rows = pyomo_plugin.compare(tank(CostlyTank()), solvers=["lrambo", "ipopt-lbfgs"], progress=False).rows
    assert [row["objective"] for row in rows] == approx([pyo.value(solved(tank()).cost)] * 2, rel=1e-5)


def test_cyipopts_results_and_signs(stand_ins, hs71):
    for name in ("dual", "ipopt_zL_out"):
        hs71.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    solver = pyo.SolverFactory("cyipopt")
    solver.config.options["max_iter"] = 1
    stopped = solver.solve(hs71, load_solutions=False).solver
    assert (stopped.termination_condition, stopped.return_code) == ("maxIterations", -1)
    results, nlp = solver.solve(hs71, options={"max_iter": 99}, return_nlp=True)
    assert (results.solver.name, results.solver.status, results.solver.return_code) == ("cyipopt", "ok", 0)
    assert results.problem.upper_bound == approx(hs71.optimum) == nlp.evaluate_objective()
    duals = [hs71.dual[row] for row in nlp.get_pyomo_constraints()]
    assert duals == approx([-0.5522937, 0.1614686], rel=1e-5) == nlp.get_duals()
    assert hs71.ipopt_zL_out[hs71.x[0]] == approx(1.0878712, rel=1e-5)


def test_cyipopts_callback_sees_each_iterate_and_can_stop(stand_ins):
    m, seen = tank(box := CostlyTank()), []
    # PyNumero's NLP wants an entry for the output too.
    box.evaluate_grad_objective = lambda: np.array([0, 1, 2 * box.c, 0])

    def callback(nlp, problem, mode, number, objective, violation, dual, mu, step, shift, a, b, trials):
        assert nlp.evaluate_objective() == approx(objective)
        assert problem.get_current_violations()["g_violation"].max() == approx(violation, abs=1e-7)
        seen.append((number, problem.get_current_iterate()["x"]))
        return number < 2

    results = pyo.SolverFactory("cyipopt", intermediate_callback=callback).solve(m)
    assert results.solver.termination_condition == "userInterrupt" and [each[0] for each in seen] == [0, 1, 2]
    assert not list(m.component_objects(pyo.Objective))
    with pytest.raises(ValueError, match="12 or 13 arguments, not 1"):
        pyo.SolverFactory("cyipopt").solve(m, intermediate_callback=lambda nlp: True)
