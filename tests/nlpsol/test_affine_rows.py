"""Which rows count as bounds."""

import casadi as ca
import pytest
from front_models import QUIET, assert_close, build

from lrambo_casadi._nlpsol.affine_rows import find_simple_rows

TABLE = ca.interpolant("table", "linear", [[0, 1, 2, 9]], [0, 1, -5, 0])
SPLINE = ca.interpolant("spline", "bspline", [[0, 1, 2, 3, 9]], [0, 1, -5, 0, 2])
BENT = {
    "fmod": lambda x, p: ca.fmod(x, 2 * ca.pi),
    "fmod by a parameter": lambda x, p: ca.fmod(x, p),
    "remainder": lambda x, p: ca.remainder(x, 3),
    "floor": lambda x, p: x - ca.floor(x / p),
    "ceil": lambda x, p: ca.ceil(x),
    "sign": lambda x, p: x + ca.sign(x - p),
    "copysign": lambda x, p: x + ca.copysign(p, x),
    "less": lambda x, p: x + (x < p),
    "equal": lambda x, p: x + (x == 4),
    "not": lambda x, p: x + ca.logic_not(x),
    "and": lambda x, p: x + ca.logic_and(x, p),
    "step": lambda x, p: x + ca.if_else(x > 4, p, 0),
    "slopes": lambda x, p: ca.if_else(x > 4, x, 2 * x),
    "fabs": lambda x, p: ca.fabs(x),
    "fmin": lambda x, p: ca.fmin(x, p),
    "fmax": lambda x, p: ca.fmax(x, 0),
    "angle": lambda x, p: x + ca.atan2(0, x),
    "smooth of a step": lambda x, p: x + ca.exp(ca.floor(x)),
    "table": lambda x, p: TABLE(x),
    "spline": lambda x, p: SPLINE(x),
}
AFFINE = {
    "plain": lambda x, p: 3 - 2 * x / 7 + p,
    "stepped coefficients": lambda x, p: ca.floor(p) * x + ca.fmod(p, 2) - ca.sign(p),
    "switched by a parameter": lambda x, p: ca.if_else(p > 0, x, 1 - 2 * x),
}


def called(kind, row, mapped=False):
    x, p = kind.sym("x"), kind.sym("p")
    inner = ca.Function("inner", [x, p], [row(x, p)])
    x, p = ca.MX.sym("x"), ca.MX.sym("p")
    outer = ca.Function("outer", [x, p], [inner(x, p)])
    return (lambda x, p: outer.map(2)(ca.horzcat(x, 1), p)[0]) if mapped else outer


FORMS = {
    "SX": lambda row: (ca.SX, row),
    "MX": lambda row: (ca.MX, row),
    "calls of SX": lambda row: (ca.MX, called(ca.SX, row)),
    "calls of MX": lambda row: (ca.MX, called(ca.MX, row)),
    "map": lambda row: (ca.MX, called(ca.MX, row, mapped=True)),
}


def simple_rows(kind, rows):
    x, p = kind.sym("x", 3), kind.sym("p")
    return [each.tolist() for each in find_simple_rows(ca.vertcat(*rows(x, p)), x, p)]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", [*BENT, *AFFINE])
def test_only_affine_rows_are_bounds(form, name):
    kind, row = FORMS[form]((BENT | AFFINE)[name])
    found = simple_rows(kind, lambda x, p: [x[2], row(x[1], p), ca.sumsqr(x), p * x[0]])
    assert found == ([[0, 1, 3], [2, 1, 0]] if name in AFFINE else [[0, 3], [2, 0]])


def test_entries_of_one_call_are_judged_apart():
    y = ca.SX.sym("y", 3)
    mixed = ca.Function("mixed", [y], [ca.vertcat(ca.fmod(y[0], 2), 2 * y[1], y[2] + ca.floor(y[0]))])
    assert simple_rows(ca.MX, lambda x, p: [mixed(x)]) == [[1], [1]]


def test_matrix_operations_with_parameters():
    def rows(x, p):
        return [
            ca.diag(ca.repmat(SPLINE(p), 3)) @ x / TABLE(p),
            x[ca.floor(x[0])],
            ca.mmax(x[1] * ca.DM([1, 2])),
        ]

    assert simple_rows(ca.MX, rows) == [[0, 1, 2], [0, 1, 2]]


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_the_right_piece_is_solved_on(kind):
    x = kind.sym("x")
    solver = build({"x": x, "f": (x - 9) ** 2, "g": ca.fmod(x, 4)}, {"detect_simple_bounds": True})
    result = solver(x0=8.2, ubg=0.5)
    assert_close([result["x"], result["lam_g"]], [[[8.5]], [[1]]])


@pytest.mark.usefixtures("registered")
def test_opti_keeps_a_wrapped_angle():
    opti = ca.Opti()
    angle = opti.variable()
    opti.minimize((angle - 7) ** 2)
    opti.subject_to(ca.fmod(angle, 2 * ca.pi) <= 1)
    opti.set_initial(angle, 6.5)
    opti.solver("lrambo", QUIET)
    assert_close(opti.solve().value(angle), 7)
