"""PyomoNLP without its library. The values come from Pyomo's own differentiation, or from analysis."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.interior_point.inverse_reduced_hessian import inv_reduced_hessian_barrier
from pyomo.contrib.pynumero.asl import AmplInterface
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pyomo.contrib.pynumero.interfaces.ampl_nlp import AmplNLP
from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP
from pyomo.core.expr.calculus.derivatives import differentiate
from pytest import approx

import pyomo_plugin
from pyomo_plugin._translate.operations import UNARY_FUNCTIONS


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.linear, m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, 3), initialize=0.5), pyo.Var(initialize=2)
    m.frozen = pyo.Var(initialize=4)
    m.frozen.fix()
    m.shared = pyo.Expression(expr=m.x * m.y + 3 * m.linear)
    m.gain = pyo.Objective(expr=m.shared - m.x**3 + 7, sense=pyo.maximize)
    m.line = pyo.Constraint(expr=m.linear + 2 * m.x + m.frozen <= 10)
    m.constant = pyo.Constraint(expr=m.frozen >= 1)
    m.curve = pyo.Constraint(expr=m.shared + m.y**2 == 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.dual[m.curve] = 1.5
    return m


@pytest.mark.parametrize("labels", [False, True])
def test_orders_signs_and_constants_are_the_writers(stand_ins, either_way, m, labels):
    nlp = PyomoNLP(m, nl_file_options={"symbolic_solver_labels": labels})
    columns = nlp.get_primal_indices([m.x, m.y, m.linear])
    assert nlp.constraint_names() == ["curve", "line", "constant"]
    assert nlp.init_primals()[columns] == approx([0.5, 2, 0])
    assert nlp.primals_ub()[columns] == approx([3, np.inf, np.inf])
    assert nlp.init_duals() == approx([1.5, 0, 0])
    assert nlp.evaluate_objective() == approx(-7.875)
    assert nlp.evaluate_grad_objective()[columns] == approx([-1.25, -0.5, -3])
    assert nlp.evaluate_constraints() == approx([3, 1, 0])
    assert nlp.constraints_ub() == approx([0, 6, np.inf]) and nlp.constraints_lb()[2] == -3
    assert nlp.evaluate_jacobian().toarray()[:, columns] == approx(
        np.array([[2, 4.5, 3], [2, 0, 1], [0] * 3])
    )
    nlp.set_obj_factor(2.0)
    assert nlp.extract_submatrix_hessian_lag([m.x, m.y], [m.x, m.y]).toarray() == approx(
        np.array([[6, -0.5], [-0.5, 3]])
    )


def test_every_operator_is_read(stand_ins):
    m = pyo.ConcreteModel()
    m.x, m.y, m.cost = pyo.Var(initialize=0.3), pyo.Var(initialize=1.7), pyo.Objective(expr=0)
    functions = [abs if name == "abs" else getattr(pyo, name) for name in UNARY_FUNCTIONS]
    bodies = [function(m.y if function is pyo.acosh else m.x) for function in functions]
    bodies += [m.x / m.y, m.y**m.x, -(m.x**2), m.x**2 + m.y**2 + m.x * m.y]
    conditions = (m.x <= m.y, m.y < m.x, m.x == m.y, pyo.inequality(0, m.x, 1))
    bodies += [pyo.Expr_if(condition, m.x**2, m.y**3) for condition in conditions]
    m.rows = pyo.Constraint(range(len(bodies)), rule=lambda m, k: bodies[k] == 0)
    nlp = PyomoNLP(m)
    assert nlp.evaluate_constraints() == approx([pyo.value(row.body) for row in nlp.get_pyomo_constraints()])


def test_a_deep_expression_and_the_slope_of_abs_at_zero(stand_ins):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.3), pyo.Var(initialize=0)
    chain = m.x
    for _ in range(1500):
        chain = pyo.sin(chain)
    m.cost = pyo.Objective(expr=chain + abs(m.y))
    assert PyomoNLP(m).evaluate_grad_objective() == approx([differentiate(chain, wrt=m.x), 1])


@pytest.mark.parametrize(
    ("x", "y", "slopes"), [(0, 1, [1, 0]), (0, 2.5, [0, 0]), (2, 3, [12, 8 * np.log(2)])]
)
def test_a_power_with_a_free_exponent(stand_ins, x, y, slopes):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=x), pyo.Var(initialize=y)
    m.cost = pyo.Objective(expr=m.x**m.y)
    assert PyomoNLP(m).evaluate_grad_objective() == approx(slopes)


def test_an_evaluation_error_spares_the_other_parts_and_later_points(stand_ins, m):
    m.root = pyo.Constraint(expr=pyo.log(m.y) + pyo.sqrt(m.x) >= 0)
    nlp = PyomoNLP(m)

    def move(x, y):
        primals = np.zeros(3)
        primals[nlp.get_primal_indices([m.x, m.y])] = x, y
        nlp.set_primals(primals)

    for x, y, failing in (
        (1, -1, nlp.evaluate_constraints),
        (1, -1, nlp.evaluate_jacobian),
        (0, 1, nlp.evaluate_jacobian),
    ):
        move(x, y)
        with pytest.raises(PyNumeroEvaluationError, match=r"^Error in AMPL evaluation$"):
            failing()
        assert nlp.evaluate_grad_objective()[nlp.get_primal_indices([m.y])] == approx([-x])
    move(4, 1)
    assert nlp.extract_submatrix_jacobian([m.x, m.y], [m.root]).toarray() == approx(np.array([[0.25, 1]]))


def test_an_nl_file_is_read_and_a_bad_one_refused(stand_ins, m, tmp_path):
    m.write("model.nl", io_options={"symbolic_solver_labels": True})
    nlp = AmplNLP("model.nl")
    assert nlp.evaluate_constraints()[nlp.constraint_idx("curve")] == approx(3)
    text = (tmp_path / "model.nl").read_text()
    for changed, cause in (
        ("b" + text[1:], "not in the text format"),
        (text.replace("o5\t", "o73\t"), "operator 73"),
        (text[: text.index("o5\t")], "ends too early"),
    ):
        (tmp_path / "bad.nl").write_text(changed)
        with pytest.raises(ValueError, match=cause):
            AmplNLP("bad.nl")


def test_reduced_hessian_beside_an_idle_bounded_variable(stand_ins):
    m = pyo.ConcreteModel()
    m.x, m.idle, m.sum = pyo.Var(), pyo.Var(bounds=(0, None), initialize=1), pyo.Var()
    m.cost, m.row = pyo.Objective(expr=(m.x - 1) ** 2), pyo.Constraint(expr=m.sum == m.idle + m.x)
    assert inv_reduced_hessian_barrier(m, [m.x])[1] == approx(np.array([[0.5]]))


def test_the_barriers_multipliers_do_not_spoil_a_warm_start(stand_ins, hs71, engine_calls):
    for name in ("ipopt_zL", "ipopt_zU"):
        hs71.add_component(f"{name}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        hs71.add_component(f"{name}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    pyo.SolverFactory("ipopt").solve(hs71)
    assert 0 < hs71.ipopt_zL_out[hs71.x[1]] < 1e-8 and -1e-8 < hs71.ipopt_zU_out[hs71.x[1]] < 0
    hs71.ipopt_zL_in.update(hs71.ipopt_zL_out)
    hs71.ipopt_zU_in.update(hs71.ipopt_zU_out)
    pyo.SolverFactory("ipopt").solve(hs71)
    assert np.count_nonzero(engine_calls[-1][2].lam_x0) == 1


def test_leaving_the_block_puts_everything_back(monkeypatch, m):
    monkeypatch.setattr(AmplInterface, "libname", None)
    names = ("cyipopt", "ipopt_sens", "k_aug", "dot_sens")

    def state():
        return dict(vars(AmplInterface)), [
            name in pyo.SolverFactory and pyo.SolverFactory.get_class(name) for name in names
        ]

    before = state()
    with pyomo_plugin.register_as_ipopt():
        with pyomo_plugin.register_as_ipopt():
            nlp = PyomoNLP(m)
        assert AmplInterface.available() and all(pyo.SolverFactory(name).available() for name in names)
    assert state() == before and not AmplInterface.available()
    assert nlp.evaluate_objective() == approx(-7.875)


def test_a_library_that_appears_later_is_in_charge(monkeypatch, tmp_path, m):
    """Importing IDAES can put one on the path. This one is empty, so Pyomo's loader says so."""
    (library := tmp_path / "libpynumero_ASL.so").touch()
    monkeypatch.setattr(AmplInterface, "ASLib", None)
    monkeypatch.setattr(AmplInterface, "__del__", lambda self: None)
    with pyomo_plugin.register_as_ipopt():
        monkeypatch.setattr(AmplInterface, "libname", str(library))
        with pytest.raises(OSError, match="libpynumero_ASL"):
            PyomoNLP(m)


def test_the_launcher_acts_first_even_behind_a_finder_that_answers_everything(tmp_path):
    (tmp_path / "script.py").write_text("""
import importlib.machinery, sys
sys.meta_path.insert(0, importlib.machinery.PathFinder)
from pyomo.contrib.pynumero.asl import AmplInterface
AmplInterface.libname = None
assert AmplInterface.available() and "casadi" not in sys.modules
""")
    subprocess.run([sys.executable, "-m", "lrambo_casadi", "script.py"], cwd=tmp_path, check=True)
