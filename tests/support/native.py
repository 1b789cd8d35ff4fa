"""Compiling without the wait for its moment."""

import time

import casadi as ca
import numpy as np
import pytest

from lrambo_casadi._native import jobs, source
from lrambo_casadi._native.compiler import find_compiler
from lrambo_casadi._problem.kernel import bind

needs_compiler = pytest.mark.skipif(find_compiler() is None, reason="no C compiler")


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def finished(job):
    wait_until(lambda: jobs.collect() or job.ended)
    return job


def compiled(function):
    return finished(jobs.Job(find_compiler(), source.generate(function))).result


def run(function, *inputs):
    inputs, output = [np.array(each, dtype=float) for each in inputs], np.zeros(function.nnz_out())
    _buffer, evaluate = bind(function, inputs, output)
    evaluate()
    return output


def multiply_by(factor):
    x = ca.SX.sym("x")
    return ca.Function("f", [x], [factor * x])
