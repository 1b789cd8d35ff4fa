"""A branch that is not taken leaves no trace in any derivative, and sharing it costs little."""

import random

import pyomo.environ as pyo
import pytest
from translated import assert_same_derivatives

from pyomo_plugin._translate.translation import translate


def test_guarded_expression_in_two_conditionals(solver, either_way):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1), pyo.Var(initialize=1)
    m.root = pyo.Expression(expr=pyo.Expr_if(m.y >= -10, pyo.sqrt(m.x - 5), 0))
    first, second = pyo.Expr_if(m.x <= 5, (m.x + 2) ** 2, m.root), pyo.Expr_if(m.x <= 6, 0, 2 * m.root)
    m.cost = pyo.Objective(expr=first + second + m.y**2)
    pyo.assert_optimal_termination(solver.solve(m))
    assert [m.x.value, m.y.value] == pytest.approx([-2, 0], abs=1e-6)


def test_a_taken_branch_still_fails(solver, either_way):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-7)
    root = pyo.sqrt(m.x)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x >= 1, root, 0) + pyo.Expr_if(m.x <= -1, root, 0))
    assert solver.solve(m).solver.termination_condition == "error"


def random_expression(generator, variables):
    """Return it twice: with its conditionals, and with only the branches that the present values take."""

    def valid(action):
        return lambda *operands: None if any(each is None for each in operands) else action(*operands)

    def on_positive(action):
        return valid(lambda operand: action(operand) if pyo.value(operand) > 0 else None)

    pool = [(variable, variable) for variable in variables]
    for _ in range(30):
        (a, taken_a), (b, taken_b), (c, taken_c) = (generator.choice(pool[-8:] + pool[:3]) for _ in range(3))
        kind = generator.random()
        if kind > 0.85:
            b = taken_b = 0
        if kind < 0.25:
            action = generator.choice([pyo.sqrt, pyo.log, lambda operand: operand**-0.5])
            pool.append((action(a), on_positive(action)(taken_a)))
        elif kind < 0.6:
            action = generator.choice([lambda u, v: u + v, lambda u, v: u * v, lambda u, v: pyo.sin(u) * v])
            pool.append((action(a, b), valid(action)(taken_a, taken_b)))
        elif taken_c is None:
            pool.append((pyo.Expr_if(c >= 0.1, a, b), None))
        else:
            if taken_a is None or taken_b is None:
                # Order the branches so that a valid one is taken, if there is one.
                swap = (taken_a is None) == (pyo.value(taken_c) >= 0.1)
                a, taken_a, b, taken_b = (b, taken_b, a, taken_a) if swap else (a, taken_a, b, taken_b)
            pool.append((pyo.Expr_if(c >= 0.1, a, b), taken_a if pyo.value(taken_c) >= 0.1 else taken_b))
    usable = [pair for pair in pool if pair[1] is not None]
    return [sum(pair[side] for pair in usable[:3] + usable[-4:]) for side in (0, 1)]


@pytest.mark.parametrize("seed", range(40))
def test_derivatives_are_those_of_the_taken_branches(seed, either_way):
    generator, m = random.Random(seed), pyo.ConcreteModel()
    point = [generator.choice([-1.3, 0.0, 0.7, 2.1]) for _ in range(3)]
    m.x = pyo.Var(range(3), initialize=dict(enumerate(point)))
    whole, taken = random_expression(generator, list(m.x.values()))
    m.cost = pyo.Objective(expr=0)
    assert_same_derivatives(m, whole, taken)


@pytest.mark.parametrize("outer", [lambda total: total, pyo.sqrt], ids=["harmless", "root"])
def test_the_graph_grows_linearly_with_the_conditionals_that_share(outer):
    def instructions(count):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(count))
        m.shared = pyo.Expression(expr=outer(sum(x**2 for x in m.x.values())))
        m.cost = pyo.Objective(expr=sum(pyo.Expr_if(x >= 0, m.shared * x, 0) for x in m.x.values()))
        return translate(m).nlp.n_instructions()

    assert instructions(200) < 2.1 * instructions(100)


def test_rows_that_share_a_branch_do_not_share_their_conditions():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(range(50)), pyo.Var()
    m.root = pyo.Expression(expr=pyo.sqrt(m.z))
    m.rows = pyo.Constraint(range(50), rule=lambda m, k: pyo.Expr_if(m.x[k] >= 1, m.root, m.x[k]) <= 2)
    assert translate(m).nlp.jac_sparsity(1, 0).nnz() == 100
