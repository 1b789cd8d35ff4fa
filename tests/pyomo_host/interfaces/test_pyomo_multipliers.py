"""Multipliers, warm starts and scaling."""

import pyomo.environ as pyo
import pytest
from pytest import approx

STEP = 1e-3
BOUNDS = {"equal": 1, "above": 1, "below": -1, "bottom": 0.5, "top": -0.5, "lb": 0.7, "ub": -0.6, "slack": 9}
senses = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])


def build(sense):
    """Every kind of bound is active at the optimum, except `slack`."""
    m = pyo.ConcreteModel()
    b = m.bound = pyo.Param(list(BOUNDS), initialize=BOUNDS, mutable=True)
    x = m.x = pyo.Var(range(8), initialize=0.1)
    x[5].setlb(b["lb"])
    x[6].setub(b["ub"])
    m.equal = pyo.Constraint(expr=x[0] + x[7] + 0.1 * x[0] ** 2 == b["equal"])
    m.above = pyo.Constraint(expr=x[1] + 0.1 * x[1] ** 3 >= b["above"])
    m.below = pyo.Constraint(expr=x[2] <= b["below"])
    m.bottom = pyo.Constraint(expr=(b["bottom"], x[3], 3))
    m.top = pyo.Constraint(expr=(-3, x[4], b["top"]))
    m.slack = pyo.Constraint(expr=x[0] * x[1] <= b["slack"])
    cost = sum((1 + k / 4) * x[k] ** 2 for k in x) + 0.1 * pyo.exp(x[0] + x[5])
    m.goal = pyo.Objective(expr=int(sense) * cost, sense=sense)
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def multipliers(m):
    rows = {row.name: m.dual[row] for row in m.component_objects(pyo.Constraint)}
    return {**rows, "lb": m.ipopt_zL_out[m.x[5]], "ub": m.ipopt_zU_out[m.x[6]]}


def export_multipliers(m):
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    for side in "LU":
        m.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
        m.component(f"ipopt_z{side}_in").update(m.component(f"ipopt_z{side}_out"))


def add_scaling(m):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for component, factor in ((m.x, 4), (m.x[5], 0.25), (m.equal, 10), (m.top, 0.1), (m.goal, 3)):
        m.scaling_factor[component] = factor


@senses
def test_multipliers_are_the_slopes_of_the_optimal_value(either, sense):
    m = build(sense)
    either.solve(m)
    found = multipliers(m)
    assert (m.rc[m.x[5]], m.rc[m.x[6]], m.rc[m.x[0]]) == (found["lb"], found["ub"], 0)
    assert m.ipopt_zU_out[m.x[5]] == m.ipopt_zL_out[m.x[6]] == 0
    for name, centre in BOUNDS.items():
        values = []
        for shift in (STEP, -STEP):
            m.bound[name] = centre + shift
            either.solve(m)
            values.append(pyo.value(m.goal))
        m.bound[name] = centre
        assert found[name] == approx((values[0] - values[1]) / (2 * STEP), abs=1e-3), name
        assert (abs(found[name]) > 0.1) == (name != "slack")


def test_variables_on_both_sides_follow_pyomos_standard_form(solver):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(), pyo.Var()
    m.z.fix(2)
    m.order = pyo.Constraint(expr=m.x >= m.z)
    m.cost = pyo.Objective(expr=m.x**2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.solve(m)
    assert m.dual[m.order] == approx(-4, abs=1e-5)


@senses
@pytest.mark.parametrize("scaled", [False, True])
def test_warm_start_from_a_solution_takes_no_iteration(solver, engine_calls, sense, scaled):
    m = build(sense)
    if scaled:
        add_scaling(m)
        solver.options["nlp_scaling_method"] = "user-scaling"
    assert solver.solve(m, options={"tol": 1e-8}).solver.iterations > 1
    found = multipliers(m)
    export_multipliers(m)
    assert solver.solve(m, options={"warm_start_init_point": "yes", "tol": 1e-6}).solver.iterations == 0
    assert multipliers(m) == approx(found, abs=1e-5)
    # The solver may estimate multipliers itself, so the count alone would not prove their signs.
    nlp, _, request = engine_calls[-1]
    lagrangian = nlp.factory("stationarity", ["x", "p", "lam:f", "lam:g"], ["grad:L:x"], {"L": ["f", "g"]})
    gradient = lagrangian(request.x0, [], 1, request.lam_g0).full().ravel()
    assert gradient + request.lam_x0 == approx(0, abs=1e-5)


def test_start_is_cold_unless_multipliers_are_exported_and_wanted(solver, engine_calls):
    m = build(pyo.minimize)
    solver.solve(m)
    solver.solve(m)
    export_multipliers(m)
    solver.solve(m, options={"warm_start_init_point": "no"})
    solver.solve(m)
    warm = [(request.lam_g0.any(), request.lam_x0.any()) for _, _, request in engine_calls]
    assert warm == [(False, False)] * 3 + [(True, True)]


@senses
def test_scaling_reaches_the_solver_and_is_undone(either, engine_calls, sense):
    plain, scaled = build(sense), build(sense)
    add_scaling(scaled)
    either.solve(plain)
    either.solve(scaled, solver_options={"nlp_scaling_method": "user-scaling"})
    assert scaled.x.extract_values() == approx(plain.x.extract_values(), abs=1e-5)
    assert multipliers(scaled) == approx(multipliers(plain), abs=1e-5)
    none, units = engine_calls.units
    assert none is None and units.objective == 3
    assert units.rows == approx([10, 1, 1, 1, 0.1, 1])
    assert sorted(units.variables) == approx([0.25] + [4] * 7)


def test_scaling_is_on_by_default_where_it_is_for_ipopt(solver, contrib, engine_calls):
    for interface in (solver, contrib):
        m = build(pyo.minimize)
        add_scaling(m)
        interface.solve(m)
    assert [units is not None for units in engine_calls.units] == [False, True]


def test_tiny_factor_does_not_hide_a_violation(contrib):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.root = pyo.Constraint(expr=m.x**2 == 2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.root] = 1e-8
    results = contrib.solve(m)
    assert results.extra_info.constraint_violation == approx(abs(m.x.value**2 - 2), abs=1e-12)
    assert results.extra_info.constraint_violation <= 1e-4


@pytest.mark.parametrize("factor", [0, -1, float("nan"), "big"])
def test_bad_factor_is_named(contrib, factor):
    m = build(pyo.minimize)
    add_scaling(m)
    m.scaling_factor[m.above] = factor
    with pytest.raises(ValueError, match=r"scaling_factor.*'above'"):
        contrib.solve(m)


# The values are those of Ipopt 3.14.19.
@pytest.mark.parametrize(
    ("sense", "expected"), [(pyo.minimize, (1, 0.5, 0, 1)), (pyo.maximize, (-1, -0.5, 1, 0))]
)
def test_a_negative_objective_factor_turns_the_sense_round(solver, sense, expected):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=0.1), pyo.Var(initialize=0.1, bounds=(-1, 1))
    model.sum = pyo.Objective(expr=model.x + 2 * model.y, sense=sense)
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 2)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    solver.solve(model, options={"obj_scaling_factor": -1})
    found = (model.y.value, model.dual[model.disc], model.ipopt_zL_out[model.y], model.ipopt_zU_out[model.y])
    assert found == approx(expected, abs=1e-6)
