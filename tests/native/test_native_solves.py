"""A solve takes the same iterates with compiled functions, without them, and when compiling fails."""

import pickle

import casadi as ca
import numpy as np
import pytest
from support.native import finished, multiply_by, needs_compiler

import lrambo_casadi
from lrambo_casadi._native import jobs, source, upgrade
from lrambo_casadi._problem.kernel import Failures, Kernel, Meter

pytestmark = needs_compiler


@pytest.fixture
def swaps(monkeypatch):
    """Each function is compiled in its first run. Lists whether each one was taken."""
    for name in ("FIRST_LOOK", "PER_LINE", "PER_NUMBER"):
        monkeypatch.setattr(upgrade, name, 0.0)
    job, swap, taken = jobs.Job, Kernel._swap, []
    monkeypatch.setattr(jobs, "Job", lambda *arguments: finished(job(*arguments)))
    monkeypatch.setattr(Kernel, "_swap", lambda self: swap(self) or taken.append(self.is_native))
    return taken


def pendulum(**options):
    z, u, stages = ca.SX.sym("z", 2), ca.SX.sym("u"), ca.MX.sym("w", 3, 20)
    step = ca.Function("step", [z, u], [z + 0.1 * ca.vertcat(z[1], u - ca.sin(z[0]) * ca.exp(z[1] / 9))])
    gaps = stages[:2, 1:] - step.map(19)(stages[:2, :-1], stages[2, :-1])
    nlp = {"x": ca.vec(stages), "f": ca.sumsqr(stages), "g": ca.veccat(stages[:2, 0] - 1, gaps)}
    return lrambo_casadi.nlpsol("s", "lrambo", nlp, {"lrambo": {"print_level": 0, **options}})


def course(solver):
    answer = solver(lbg=0, ubg=0, lbx=-1.5, ubx=2)
    assert solver.stats()["success"]
    return {name: value.full().tobytes() for name, value in answer.items()}, solver.stats()["iterations"]


@pytest.mark.parametrize("options", [{"hessian": "exact"}, {"kkt": "seminormal"}])
def test_the_iterates_are_the_same_to_the_bit(swaps, options):
    expected = course(pendulum(native_code="no", **options))
    assert not swaps
    solver = pendulum(**options)
    assert course(solver) == expected and len(swaps) >= 3 and all(swaps)
    assert course(pickle.loads(pickle.dumps(solver))) == expected


@pytest.mark.parametrize("compiler", ["false", "true", "no-such-compiler", "cc --no-such-flag", "'open"])
def test_a_solve_goes_on_without_a_working_compiler(swaps, monkeypatch, capfd, compiler):
    monkeypatch.setenv("CC", compiler)
    assert course(pendulum()) == course(pendulum(native_code="no"))
    assert not any(swaps) and not capfd.readouterr().err


def test_code_that_gives_other_bits_is_not_taken(swaps, monkeypatch):
    generate = source.generate
    monkeypatch.setattr(source, "generate", lambda function: generate(multiply_by(3.0000000000000004)))
    kernel = Kernel(multiply_by(3), [np.zeros(1)], Meter(), 0, Failures(), upgrade.Upgrades())
    assert [kernel.run(np.ones(1)).item() for _ in range(3)] == [3, 3, 3] and swaps == [False]
