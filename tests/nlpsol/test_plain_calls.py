"""A call with plain numbers goes round CasADi's conversions, and must give what they would."""

import casadi as ca
import numpy as np
import pytest
from front_models import HS71, build, hs71

from lrambo_casadi._nlpsol import function

FORMS = {
    "list": lambda values: values,
    "integers": np.array,
    "floats": lambda values: np.array(values, dtype=np.float32),
    "column": lambda values: np.array(values)[:, None],
    "row": lambda values: np.array(values)[None],
    "strided": lambda values: np.repeat(values, 2)[::2],
    "tuple": tuple,
    "DM": ca.DM,
    "transposed DM": lambda values: ca.DM(values).T,
}


@pytest.fixture(autouse=True, params=[0, np.inf], ids=["many outputs", "few outputs"])
def any_size(monkeypatch, request):
    monkeypatch.setattr(function, "FEW_NUMBERS", request.param)


def described(outputs):
    return [(name, each.sparsity(), each.full().tobytes()) for name, each in outputs.items()]


@pytest.mark.parametrize("form", FORMS)
def test_the_outputs_are_those_of_a_call_through_casadi(form):
    arguments = HS71 | {name: FORMS[form](HS71[name]) for name in ("x0", "p", "lbg")}
    assert described(build(hs71())(**arguments)) == described(ca.Function.call(build(hs71()), arguments))


def test_empty_outputs_keep_their_shapes():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x - 1)}
    assert described(build(nlp)(x0=3)) == described(ca.Function.call(build(nlp), {"x0": 3}))


@pytest.mark.parametrize(("wrong", "named"), [({"x0": [1, 2, 3]}, "x0"), ({"start": 1}, "start")])
def test_a_wrong_call_gets_casadis_message(wrong, named):
    with pytest.raises(RuntimeError, match=named):
        build(hs71())(**HS71 | wrong)


def test_the_callers_arrays_are_not_kept():
    solver, start = build(hs71(), {"ipopt.max_iter": 0}), np.full(4, 2.0)
    solver(**HS71 | {"x0": start})
    start[:] = 3
    assert solver.last_solution()["x"].nonzeros() == [2] * 4


def test_casadis_side_is_built_when_a_graph_first_needs_it():
    solver, p = build(hs71()), ca.MX.sym("p", 2)
    expected = solver(**HS71)["f"]
    assert "this" not in vars(solver)
    outer = ca.Function("outer", [p], [solver(**HS71 | {"p": p})["f"]])
    del solver
    assert outer(HS71["p"]) == expected
