"""Compiled code repeats the interpreter's bits, and graphs for which it might not are left alone."""

import itertools

import casadi as ca
import numpy as np
import pytest
from support.native import compiled, needs_compiler, run

from lrambo_casadi._native import source

pytestmark = needs_compiler
SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.0, 0.5, -3.0, 5e-324, 1e308, np.inf, -np.inf, np.nan]
BINARY = source.codes("""
    ADD SUB MUL DIV FMOD REMAINDER COPYSIGN LT LE EQ NE AND OR IF_ELSE_ZERO POW CONSTPOW HYPOT ATAN2
""")


def differences(function, *inputs):
    """The outputs that differ in any bit but those of a NaN."""
    assert source.count_lines(function) and source.count_numbers(function) is not None
    ours, theirs = run(compiled(function), *inputs), run(function, *inputs)
    differ = (ours.view(np.int64) != theirs.view(np.int64)) & ~(np.isnan(ours) & np.isnan(theirs))
    owners = np.repeat(function.name_out(), [function.nnz_out(i) for i in range(function.n_out())])
    return sorted(set(owners[differ].tolist()))


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_each_elementwise_operation(kind):
    a, b = kind.sym("a"), kind.sym("b")
    outputs = {
        f"op{code}": kind.binary(code, a, b) if code in BINARY else kind.unary(code, a)
        for code in source.ELEMENTWISE - {ca.OP_ASSIGN}
    }
    # What a compiler likes to fuse, fold or replace.
    outputs |= {"fused": a * b + a, "third": a / 3, "power": a**2.5, "both": ca.sin(a) * ca.cos(a) + 0.1}
    function = ca.Function("f", [a, b], list(outputs.values()), ["a", "b"], list(outputs))
    random = np.random.default_rng(0).normal(size=(2000, 2)) * np.logspace(-3, 3, 2000)[:, None]
    pairs = np.vstack((list(itertools.product(SPECIAL, SPECIAL)), random))
    assert not differences(function.map(len(pairs)), *pairs.T)


def test_matrix_operations_and_their_derivatives():
    rng = np.random.default_rng(0)
    x, u = ca.MX.sym("x", 40), ca.SX.sym("u", 4)
    square, dense = ca.reshape(x[:36], 6, 6), ca.DM(rng.normal(size=(30, 40)))
    sparse = ca.sparsify(dense * (rng.random((30, 40)) < 0.2))
    step = ca.Function("step", [u], [ca.sin(u) * u[0]])
    parts = {
        "dense": dense @ x,
        "sparse": sparse @ x,
        "matrices": square @ square.T,
        "sums": ca.vertcat(ca.dot(x, ca.cos(x)), ca.norm_2(x), ca.sum1(x), ca.bilin(square, x[:6], x[6:12])),
        "rank": ca.rank1(square, x[0], x[:6], x[6:12]),
        "picked": x[[3, 3, 1, 20]] * ca.diag(ca.diagcat(square[:2, :2], ca.triu(square[:2, :2]))),
        "repeated": ca.repsum(ca.repmat(x, 1, 3) * dense[:3, :].T, 1, 3),
        "mapped": step.map(10)(ca.reshape(x, 4, 10)),
        "chained": step.mapaccum(12)(x[:4]),
    }
    parts["hessian"], parts["gradient"] = ca.hessian(sum(map(ca.sumsqr, parts.values())), x)
    function = ca.Function("f", [x], list(parts.values()), ["x"], list(parts))
    if source.PRODUCT_SUMS:
        assert not differences(function, rng.normal(size=40))
    else:
        assert source.count_numbers(function) is None


@pytest.mark.parametrize(
    "operation",
    [
        ca.erfinv,
        lambda x: ca.fmax(x, 0),
        lambda x: ca.Function("inner", [x], [ca.erfinv(x)]).map(2)(x),
        lambda x: x.attachAssert(x[0] > 0, "*/ text"),
        lambda x: x.monitor('"); text'),
        lambda x: ca.solve(ca.diag(x) + 1, x, "qr"),
        lambda x: ca.interpolant("table", "linear", [[0, 1]], [0, 1])(x[0]),
    ],
)
def test_other_operations_stay_with_the_interpreter(operation):
    x = ca.MX.sym("x", 2)
    function = ca.Function("f", [x], [operation(x)])
    assert source.count_lines(function) is None or source.count_numbers(function) is None


@pytest.mark.parametrize("name", ["*/ int text; /*", "text\n#error", "text\\", "text??/"])
def test_a_name_never_becomes_code(name):
    x, u = ca.MX.sym(name), ca.SX.sym(name)
    named = ca.Function("named", [u], [u * u], [name], ["y"])
    assert source.count_lines(ca.Function("f", [x], [named(x)])) is None
    plain = ca.Function("f", [x], [ca.Function("plain", [u], [u * u])(x)])
    assert b"text" not in source.generate(plain)


def test_harmless_names_are_compiled():
    u = ca.SX.sym("u")
    assert not differences(ca.Function("sin", [u], [ca.sin(u)], ['θ[0] "$(x)"'], ["y"]), [0.3])
