"""A later solve reuses what an earlier one built, and ends as if it had not."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._kkt.direct.solver import FallbackChain
from pyomo_plugin._translate import cache

pytestmark = pytest.mark.usefixtures("either_way")


@pytest.fixture(autouse=True)
def graphs(monkeypatch):
    """Has an entry for each distinct graph, with its derivatives, on which a solve has run."""
    counted, used, solve = [], weakref.WeakSet(), Engine.solve

    def recording(engine, *given, **named):
        counted.extend([] if engine.graph in used else [1])
        used.add(engine.graph)
        return solve(engine, *given, **named)

    monkeypatch.setattr(cache, "_kept", {})
    monkeypatch.setattr(Engine, "solve", recording)
    return counted


def example():
    m = pyo.ConcreteModel()
    m.x, m.held = pyo.Var(range(4), bounds=(0.1, 9), initialize=1), pyo.Var(initialize=1.5)
    m.held.fix()
    m.target = pyo.Param(initialize=0, mutable=True)
    m.factor, m.power = (pyo.Param(initialize=2, mutable=True) for _ in range(2))
    m.named = pyo.Expression(expr=m.x[0] * m.x[1])
    m.area = pyo.Constraint(expr=m.named + m.factor * m.x[2] ** m.power >= 4 * m.held)
    m.order = pyo.Constraint(expr=m.x[3] >= pyo.Expr_if(m.factor >= 1, m.x[0], 2 * m.x[1]) + m.held)
    m.cost = pyo.Objective(expr=sum((x - m.target - k / 3) ** 2 for k, x in m.x.items()) + m.held**2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    return m


def ending(model):
    results = pyo.SolverFactory("lrambo").solve(model)
    pyo.assert_optimal_termination(results)
    return [x.value for x in model.x.values()], results.solver.iterations, results.problem.upper_bound


def replace_objective(m):
    m.cost.deactivate()
    m.other = pyo.Objective(expr=m.cost.expr + m.x[2] ** 4)


NEW_NUMBERS = {
    "parameter": lambda m: m.target.set_value(0.7),
    "factor": lambda m: m.factor.set_value(3.3),
    "fixed value": lambda m: m.held.fix(2.5),
    "bound": lambda m: m.x[3].setlb(5),
}
NEW_STRUCTURES = {
    "added": lambda m: m.add_component("cap", pyo.Constraint(expr=m.x[2] <= 1)),
    "deactivated": lambda m: m.area.deactivate(),
    "edited": lambda m: m.order.set_value(m.x[3] >= m.x[2] ** 2),
    "named expression": lambda m: m.named.set_value(m.x[0] * m.x[3]),
    "fixed": lambda m: m.x[1].fix(3),
    "unfixed": lambda m: m.held.unfix(),
    "objective": replace_objective,
    "sense": lambda m: (m.cost.set_value(-m.cost.expr), m.cost.set_sense(pyo.maximize)),
    "exponent": lambda m: m.power.set_value(1),
    "zero factor": lambda m: m.factor.set_value(0),
    "other branch": lambda m: m.factor.set_value(0.5),
}


@pytest.mark.parametrize("name", NEW_NUMBERS | NEW_STRUCTURES)
def test_a_second_solve_ends_as_a_first_would(name, graphs):
    model = example()
    first = ending(model)
    (NEW_NUMBERS | NEW_STRUCTURES)[name](model)
    twin = model.clone()
    second = ending(model)
    assert second != first
    if name in NEW_NUMBERS:
        assert len(graphs) == 1
    cache._kept.clear()
    assert ending(twin) == second


def test_other_options_and_scales_are_noticed(solver):
    model = example()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)

    def error(**options):
        results = solver.solve(model, options=options | {"max_iter": 1}, load_solutions=False)
        return results.solver.optimality_error

    errors = [error()]
    for model.scaling_factor[model.cost] in (1e-3, 1e3):
        errors.append(error(nlp_scaling_method="user-scaling"))
    assert errors[0] != errors[1] != errors[2]
    pyo.assert_optimal_termination(solver.solve(model))


def test_messages_name_the_model_that_is_being_solved(solver, graphs):
    first, second = example(), example()
    area = second.area.expr
    del second.area
    order = second.order.expr
    del second.order
    second.size, second.rank = pyo.Constraint(expr=area), pyo.Constraint(expr=order)
    for model, name in ((first, "area"), (second, "size")):
        assert name in solver.solve(model, options={"max_iter": 0}).solver.message
    assert len(graphs) == 1


def test_the_model_and_what_was_built_for_it_die_together(solver):
    def with_closures(m):
        m.cap = pyo.Constraint(rule=lambda _: m.x[0] <= 8)
        m.y = pyo.Var(bounds=lambda _: (0, len(m.x)))
        m.cost.expr += m.y
        return m

    model = with_closures(example())
    solver.solve(model)
    ((program, _),) = cache._kept.values()
    watched = [weakref.ref(each) for each in (model, program)]
    del model, program
    gc.collect()
    assert [each() for each in watched] == [None, None]


@pytest.mark.parametrize(("limit", "value", "count"), [("PROGRAMS", 2, 2), ("SIZE", 12, 2), ("SIZE", 1, 1)])
def test_only_the_latest_structures_are_kept(monkeypatch, limit, value, count):
    monkeypatch.setattr(cache, f"MAX_{limit}", value)
    model = example()
    for model.power.value in (1, 2, 3):
        ending(model)
    assert len(cache._kept) == count


def test_a_solved_model_can_be_pickled():
    model = example()
    ending(model)
    assert ending(pickle.loads(pickle.dumps(model))) == ending(model)


def test_no_factorisation_passes_to_another_thread(monkeypatch):
    monkeypatch.setattr(FallbackChain, "quick", FallbackChain.stable)
    model, endings = example(), []
    for twin in (model.clone(), model):
        with ThreadPoolExecutor(1) as pool:
            endings.append(pool.submit(ending, twin).result())
    assert endings[0] == endings[1]


def test_threads_solve_models_of_one_structure():
    def sweep(target):
        model = example()
        model.target = target
        return [ending(model) for _ in range(3)]

    targets = [0.1, 0.5, 0.9, 1.3]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(sweep, targets)) == list(map(sweep, targets))
