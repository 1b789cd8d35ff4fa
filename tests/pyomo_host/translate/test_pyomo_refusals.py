"""What cannot be solved is refused by name, with a remedy, and the model stays as it was."""

import io
import math

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae, gdp, mpec, network
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.contrib.solver.common.util import IncompatibleModelError


def integer(m):
    m.x[2].domain = pyo.Integers
    return r"'x\[2\]' is a free integer.*Fix it"


def disjunction(m):
    m.choice = gdp.Disjunction(expr=[[m.x[0] <= 2], [m.x[0] >= 3]])
    return r"'choice.*disjunction.*GDPopt"


def sos(m):
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    return r"'one' is an SOS.*Deactivate"


def sos_by_suffix(m):
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.x[0]] = 1
    return r"'sosno' is an SOS"


def complementarity(m):
    m.pair = mpec.Complementarity(expr=mpec.complements(m.x[0] >= 1, m.x[1] >= 1))
    return r"'pair.*is a complementarity.*mpec.simple_nonlinear"


def complementarity_for_the_nl_writer(m):
    message = complementarity(m)
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    return message


def grey_box(m):
    m.box = ExternalGreyBoxBlock()
    return r"'box' is a grey box without an external model.*set_external_model"


def derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t)
    m.rate = dae.DerivativeVar(m.level)
    return r"'rate.*not discretised.*dae.collocation"


def integral(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: t * m.x[0])
    return r"'area' is an integral.*dae.collocation"


def second_objective(m):
    m.inner = pyo.Block()
    m.inner.other = pyo.Objective(expr=m.x[0])
    return r"'inner.other' is a second active objective, after 'cost'.*Deactivate"


def logical_constraint(m):
    m.flag = pyo.BooleanVar()
    m.must = pyo.LogicalConstraint(expr=m.flag)
    return r"'must' is a logical constraint"


def boolean_condition(m):
    m.flag = pyo.BooleanVar()
    m.switched = pyo.Constraint(expr=pyo.Expr_if(m.flag, m.x[0], m.x[1]) <= 3)
    return r"'switched' uses 'flag'"


def arc(m):
    m.inlet, m.outlet = network.Port(initialize={"flow": m.x[0]}), network.Port(initialize={"flow": m.x[1]})
    m.pipe = network.Arc(source=m.outlet, destination=m.inlet)
    return r"'pipe' is an arc.*expand_arcs"


def nothing_active(m):
    m.deactivate()
    return "no active objective or constraint"


def printed(model):
    stream = io.StringIO()
    model.pprint(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    "spoil",
    [
        integer,
        disjunction,
        sos,
        sos_by_suffix,
        complementarity,
        complementarity_for_the_nl_writer,
        grey_box,
        derivative,
        integral,
        second_objective,
        logical_constraint,
        boolean_condition,
        arc,
        nothing_active,
    ],
)
def test_refusal(either, hs71, spoil):
    message = spoil(hs71)
    before = printed(hs71)
    with pytest.raises(IncompatibleModelError, match=message):
        either.solve(hs71)
    assert printed(hs71) == before


@pytest.mark.parametrize(
    ("spoil", "remedy"),
    [
        (integer, "core.relax_integer_vars"),
        (complementarity, "mpec.simple_nonlinear"),
        (arc, "network.expand_arcs"),
        (disjunction, "gdp.fix_disjuncts"),
    ],
)
def test_the_suggested_remedy_works(solver, hs71, spoil, remedy):
    spoil(hs71)
    for index, disjunct in enumerate(hs71.component_data_objects(gdp.Disjunct)):
        disjunct.indicator_var.fix(index == 0)
    pyo.TransformationFactory(remedy).apply_to(hs71)
    assert pyo.check_optimal_termination(solver.solve(hs71))


def test_deactivated_and_constant_parts_are_not_refused(solver, hs71):
    hs71.off = pyo.Block()
    hs71.off.one = pyo.SOSConstraint(var=hs71.x, sos=1)
    hs71.off.deactivate()
    hs71.angle = pyo.Var()
    hs71.angle.fix(math.pi / 2)
    hs71.sine = pyo.ExternalFunction(math.sin)
    hs71.cost.set_value(hs71.cost.expr + hs71.sine(hs71.angle))
    assert solver.solve(hs71).problem.upper_bound == pytest.approx(hs71.optimum + 1)


def test_derivative_outside_the_solved_block(solver, hs71):
    derivative(hs71)
    hs71.part = pyo.Block()
    hs71.part.rest = pyo.Constraint(expr=hs71.rate[0] == 0)
    with pytest.raises(ValueError, match=r"'rate\[0\]' is a derivative"):
        solver.solve(hs71.part)


def test_kernel_refusals(solver):
    m = pmo.block()
    m.x = pmo.variable(domain=pmo.Binary)
    m.cost = pmo.objective(m.x)
    with pytest.raises(ValueError, match="'x' is a free integer"):
        solver.solve(m)
    m.one = pmo.sos1([m.x])
    with pytest.raises(ValueError, match="'one' is an SOS"):
        solver.solve(m)


def test_what_is_not_a_model(solver):
    with pytest.raises(ValueError, match="create_instance"):
        solver.solve(pyo.AbstractModel())
    with pytest.raises(TypeError, match="not str"):
        solver.solve("model.nl")


@pytest.mark.parametrize("make", [pyo.Var, lambda: pyo.Param(mutable=True)])
def test_constant_without_a_value_is_named(solver, hs71, make):
    hs71.blank = make()
    if hs71.blank.ctype is pyo.Var:
        hs71.blank.fix()
    hs71.uses = pyo.Constraint(expr=hs71.blank * hs71.x[0] <= 1)
    with pytest.raises(ValueError, match=r"'blank'.*'uses', has no value"):
        solver.solve(hs71)


def test_unset_expression_and_nan_start_are_named(solver, hs71):
    hs71.x[3].set_value(math.nan, skip_validation=True)
    with pytest.raises(ValueError, match=r"'x\[3\]' starts at nan"):
        solver.solve(hs71)
    hs71.blank = pyo.Expression()
    hs71.uses = pyo.Constraint(expr=hs71.blank + hs71.x[0] <= 1)
    with pytest.raises(ValueError, match=r"'uses'.*never set"):
        solver.solve(hs71)
