import shutil
import subprocess

import casadi as ca
import casadi.tools
import pytest
from front_models import HS71, QUIET, assert_close, assert_matches_ipopt, assert_same_outputs, build, hs71

import lrambo_casadi

KINDS = pytest.mark.parametrize("kind", [ca.SX, ca.MX])
needs_compiler = pytest.mark.skipif(shutil.which("gcc") is None, reason="needs gcc")


def as_function(nlp):
    return ca.Function("nlp", nlp, ["x", "p"], ["f", "g"])


def compile_library(source):
    library = source.with_suffix(".so")
    subprocess.run(["gcc", "-shared", "-fPIC", source, "-o", library], check=True)
    return str(library)


@KINDS
@pytest.mark.parametrize("form", [dict, as_function])
def test_all_outputs_match_ipopt(kind, form):
    result = assert_matches_ipopt(form(hs71(kind)), HS71)
    assert_close(result["f"], 17.0140173)


def test_signature_and_defaults_are_those_of_nlpsol():
    ours, ipopt = build(hs71()), build(hs71(), solver="ipopt")
    assert isinstance(ours, ca.Function)
    assert str(ours).split()[0] == str(ipopt).split()[0]
    assert [ours.default_in(index) for index in range(8)] == [ipopt.default_in(index) for index in range(8)]
    assert ipopt.class_name() == "IpoptInterface"


@KINDS
def test_omitted_fields_and_bounds(kind):
    x = kind.sym("x", 2)
    assert_matches_ipopt({"x": x, "f": ca.sumsqr(x + 3)}, {})
    assert_matches_ipopt({"x": x, "f": ca.sumsqr(x + 3), "g": [], "p": []}, {"lbx": -1})
    assert_matches_ipopt({"x": x, "g": x**3 + x}, {"lbg": 2, "ubg": 2})


@KINDS
@pytest.mark.parametrize("pattern", [ca.Sparsity.dense(2, 2), ca.Sparsity.lower(2)])
def test_rows_and_matrix_parameters_keep_their_shapes(kind, pattern):
    x, p = kind.sym("x", 1, 2), kind.sym("p", pattern)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x @ p - 1), "g": x**2}
    assert_matches_ipopt(
        nlp, {"p": ca.project(ca.DM([[1, 0], [3, 2]]), pattern), "ubg": [4, 0.04], "x0": 0.1}
    )


def test_structures():
    x = casadi.tools.struct_symSX(["a", "b"])
    nlp = {"x": x, "f": (x["a"] - 1) ** 2 + x["b"] ** 2, "g": x["a"] + x["b"]}
    assert_matches_ipopt(nlp, {"x0": x(1), "lbg": 3})


def test_nlp_builder(tmp_path):
    """An AMPL file for: minimise a^2 + b^2 subject to a + 2 b >= 5."""
    header = "g3 1 1 0, 2 1 1 0 0, 0 1, 0 0, 0 2 0, 0 0 0 1, 0 0 0 0 0, 2 2, 0 0, 0 0 0 0 0"
    body = "C0,n0,O0 0,o0,o5,v0,n2,o5,v1,n2,r,2 5,b,3,3,k1,1,J0 2,0 1,1 2,G0 2,0 0,1 0,"
    (tmp_path / "model.nl").write_text(f"{header},{body}".replace(",", "\n"))
    builder = ca.NlpBuilder()
    builder.import_nl(str(tmp_path / "model.nl"))
    result = assert_matches_ipopt(builder, {"lbg": builder.g_lb, "ubg": builder.g_ub})
    assert_close(result["x"].T, [[1, 2]])


@needs_compiler
def test_library_with_derivatives(tmp_path):
    nlp, generator = as_function(hs71()), ca.CodeGenerator("model.c")
    for function in (nlp, nlp.forward(1), nlp.reverse(1)):
        generator.add(function)
    generator.generate(f"{tmp_path}/")
    solver = build(compile_library(tmp_path / "model.c"))
    assert_same_outputs(solver(**HS71), build(nlp, solver="ipopt")(**HS71))


@needs_compiler
def test_library_from_generate_dependencies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    build(hs71(), solver="ipopt").generate_dependencies("model.c")
    library = compile_library(tmp_path / "model.c")
    expected = assert_matches_ipopt(library, HS71)
    assert_same_outputs(build(library, {"lrambo.kkt": "seminormal"})(**HS71), expected)
    assert_same_outputs(build(ca.Importer("model.c", "shell"))(**HS71), expected)
    assert_same_outputs(build("model.c")(**HS71), expected)


@needs_compiler
def test_our_own_dependencies_serve_both_solvers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver = build(hs71())
    solver.generate_dependencies("model.c")
    assert_same_outputs(assert_matches_ipopt(compile_library(tmp_path / "model.c"), HS71), solver(**HS71))


@needs_compiler
def test_library_without_derivatives_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    as_function(hs71()).generate("model.c")
    with pytest.raises(ValueError, match="no derivatives"):
        build(compile_library(tmp_path / "model.c"))


@needs_compiler
def test_jit_reaches_the_compiler(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = {"jit": True, "compiler": "shell"}
    assert_same_outputs(build(hs71(), options)(**HS71), build(hs71(), solver="ipopt")(**HS71))
    with pytest.raises(RuntimeError, match="Compilation failed"):
        build(hs71(), options | {"jit_options.compiler": "false"})(**HS71)


X, Y = ca.SX.sym("x", 2), ca.SX.sym("y")


@pytest.mark.parametrize(
    ("nlp", "message"),
    [
        ({"f": X[0]}, "field 'x'"),
        ({"x": 2 * X, "f": X[0]}, "'x' must consist of symbols"),
        ({"x": X, "p": Y + 1}, "'p' must consist of symbols"),
        ({"x": X, "h": X}, "no field 'h'"),
        ({"x": X, "f": X}, "scalar 'f'"),
        ({"x": X, "f": Y}, "y are free"),
        ({"x": X, "g": [X[0], X[1]]}, "vertcat"),
        ({"x": X, "g": X @ X.T}, "vector 'g'"),
        ({"x": X, "g": ca.vertcat(X, ca.SX(1, 1))}, "dense vector 'g'"),
        ({"x": ca.SX.sym("x", 2, 2)}, "vector 'x'"),
        ({"x": X, "f": ca.MX.sym("f")}, "'f' is MX"),
        (ca.Function("nlp", [X, Y], [Y, X]), "by those names"),
        (3, "not int"),
    ],
)
def test_bad_models_are_refused_as_ipopt_refuses_them(nlp, message):
    with pytest.raises(RuntimeError, match=message):
        build(nlp)
    with pytest.raises(RuntimeError):
        build(nlp, solver="ipopt")


def test_bad_name():
    with pytest.raises(RuntimeError, match="not a valid name"):
        lrambo_casadi.nlpsol("my solver", "lrambo", hs71(), QUIET)


def test_oracle_and_named_functions():
    ours, ipopt = build(hs71()), build(hs71(), solver="ipopt")
    assert ours.get_function() == ipopt.get_function()
    pairs = [(ours.get_function(name), ipopt.get_function(name)) for name in ipopt.get_function()]
    for mine, theirs in [*pairs, (ours.oracle(), ipopt.oracle())]:
        arguments = dict.fromkeys(theirs.name_in(), 1.5)
        assert_same_outputs(mine(**arguments), theirs(**arguments))
    with pytest.raises(RuntimeError, match="no function 'other'"):
        ours.get_function("other")
