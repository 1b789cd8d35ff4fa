"""The runtime under the address and undefined-behaviour sanitisers, on good input and bad."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from controllers import QUIET, STRICT, random_arguments, random_problem
from native import needs_compiler

import lrambo_casadi
from lrambo_casadi._engine.records import Sizing
from lrambo_casadi._runtime import library
from lrambo_casadi._runtime.problem import Problem
from lrambo_casadi._runtime.records import MOST_ITERATIONS, Code, settings

pytestmark = [needs_compiler, pytest.mark.skipif(sys.platform != "linux", reason="needs the sanitisers")]
SANITISERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
CASES = 200


@pytest.fixture(scope="module")
def solver():
    nlp = random_problem()
    nlp["g"] = ca.vertcat(nlp["g"], nlp["p"][1] * nlp["x"][1] + 0.1)
    return lrambo_casadi.nlpsol("solver", "lrambo", nlp, QUIET | {"detect_simple_bounds": True})


def inputs_of(seed):
    """Every second case has two entries spoilt, and some of those are infeasible."""
    rng, given = np.random.default_rng(seed), random_arguments(seed // 2)[0]
    given |= {"lbg": np.append(given["lbg"], -1), "ubg": np.append(given["ubg"], 1)}
    if seed % 10 == 1:
        given["ubg"][2] *= -100
    given |= {name: rng.normal(size=6) for name in ("x0", "lam_x0", "lam_g0")}
    numbers = np.concatenate([given[name] for name in ca.nlpsol_in()])
    if seed % 2:
        numbers[rng.integers(len(numbers), size=2)] = rng.choice(
            [np.nan, np.inf, -np.inf, 1e300, 0, 5, -5], 2
        )
    return numbers


def outputs_of(source, name, cases, folder):
    driver, program = Path(__file__).with_name("driver.c"), folder / "program"
    renamed = [f"-Dchecked{suffix}={name}{suffix}" for suffix in ("", "_work", "_n_in", "_n_out")]
    renamed += [f"-Dchecked_sparsity_{side}={name}_sparsity_{side}" for side in ("in", "out")]
    subprocess.run(["cc", *STRICT, *SANITISERS, *renamed, source, driver, "-o", program, "-lm"], check=True)
    # The leak checker needs a right to trace processes, which containers often lack.
    environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run([program], input=np.array(cases).tobytes(), capture_output=True, env=environment)
    assert done.returncode == 0 and not done.stderr, done.stderr.decode()
    return np.frombuffer(done.stdout).reshape(len(cases), -1)


def assert_statuses(statuses):
    assert set(statuses) <= set(Code) - {Code.RUNNING}
    assert np.all(statuses[::2] == Code.SOLVED)
    assert {Code.ILL_POSED, Code.INVALID_NUMBER, Code.INFEASIBLE} <= set(statuses)


def test_an_exported_file(solver, tmp_path):
    source = solver.generate(tmp_path / "solver.c")
    outputs = outputs_of(source, "solver_with_status", list(map(inputs_of, range(CASES))), tmp_path)
    assert_statuses(outputs[:, -2])
    assert np.isfinite(outputs[::2]).all()


def test_the_library_of_a_process(solver, tmp_path):
    runner, source = solver._runner, tmp_path / "library.c"
    problem = Problem(runner.split_model(), True, True)
    signature = replace(library.hosted_signature(problem, runner.sparsities), name="hosted")
    source.write_text(library.hosted_source(problem).text([signature]))
    values = settings(runner.settings.method, Sizing(2.0 ** np.arange(-3, 3)), True, MOST_ITERATIONS, True)
    cases = [np.append(inputs_of(seed), values) for seed in range(CASES)]
    assert_statuses(outputs_of(source, "hosted", cases, tmp_path)[:, problem.answer_length])
