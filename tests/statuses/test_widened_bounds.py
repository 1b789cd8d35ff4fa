"""`bound_relax_factor` takes effect only where it changes the answer."""

import casadi as ca
from pytest import approx
from solving import flat, make

X = ca.SX.sym("x")
NOTE = "widened by bound_relax_factor"


def test_a_small_gain_leaves_the_true_bounds(kkt, capsys):
    solver = make(dict(x=X, f=-X, g=2 * X), kkt=kkt, bound_relax_factor=1e-8, print_level=5)
    assert flat(solver(ubg=2))["x"] == approx([1], abs=1e-14)
    assert NOTE not in capsys.readouterr().out


def test_a_large_gain_is_taken_and_x_returns_to_its_bound(kkt, capsys):
    solver = make(dict(x=X, f=-1e6 * X), kkt=kkt, bound_relax_factor=1e-8, print_level=5)
    answer = flat(solver(ubx=1))
    assert (answer["x"], answer["f"]) == ([1], approx([-1e6 - 0.01], abs=1e-6))
    assert NOTE in capsys.readouterr().out


def test_wider_bounds_cure_only_a_shortfall_of_their_size(kkt):
    def ending(shortfall, **options):
        solver = make(dict(x=X, f=X, g=X), kkt=kkt, **options)
        solver(ubx=1000, lbg=1000 + shortfall)
        return solver.stats()["return_status"]

    assert ending(1e-5, bound_relax_factor=1e-8) == "Solve_Succeeded"
    assert ending(1e-5) == ending(1e-4, bound_relax_factor=1e-8) == "Infeasible_Problem_Detected"


def test_a_model_that_ends_at_its_bound_keeps_its_status(kkt):
    solver = make(dict(x=X, f=1e6 * X + X**2.5), kkt=kkt, bound_relax_factor=1e-8)
    assert flat(solver(x0=0.5, lbx=0))["x"] == [0]
    assert solver.stats()["return_status"] == "Solve_Succeeded"
