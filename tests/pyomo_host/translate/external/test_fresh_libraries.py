"""A compiled library starts afresh in each solve, and serves PyomoNLP too."""

import shutil
import subprocess
import tempfile

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.asl import AmplInterface
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

import pyomo_plugin

# It reads a table beside its own file once, into a static that GCC would share between all copies.
BOWL = r"""
#include <dlfcn.h>
#include <stdio.h>
struct Call { int n, nr, *at; double *ra; const char **sa; double *derivs, *hes; };
struct Host { void *errors; void (*add)(const char *, double (*)(Call *), int, int, void *, void *); };
static double read_table() {
    Dl_info self; char path[4096]; double number = -1;
    dladdr((void *)read_table, &self);
    snprintf(path, sizeof path, "%s.table", self.dli_fname);
    if (FILE *file = fopen(path, "r")) { fscanf(file, "%lf", &number); fclose(file); }
    return number;
}
inline double centre() { static double known = read_table(); return known; }
static double bowl(Call *call) {
    double gap = call->ra[0] - centre();
    if (call->derivs) call->derivs[0] = 2 * gap;
    if (call->hes) call->hes[0] = 2;
    return gap * gap;
}
extern "C" void funcadd_ASL(Host *host) { host->add("bowl", bowl, 0, 1, 0, host); }
"""


@pytest.fixture
def bowl(tmp_path):
    if shutil.which("c++") is None:
        pytest.skip("There is no C++ compiler.")
    source, library = tmp_path / "bowl.cpp", tmp_path / "bowl.so"
    source.write_text(BOWL.replace("centre", tmp_path.name))  # Each test has a static of its own.
    subprocess.run(["c++", "-w", "-shared", "-fPIC", source, "-o", library, "-ldl"], check=True)
    m = pyo.ConcreteModel()
    m.x, m.bowl = pyo.Var(initialize=0), pyo.ExternalFunction(library=str(library), function="bowl")
    m.cost = pyo.Objective(expr=m.bowl(m.x))
    return m


def test_a_rewritten_table_is_seen_and_no_copy_stays(solver, bowl, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    for centre in (1, 3, 7):
        (tmp_path / "bowl.so.table").write_text(str(centre))
        pyo.value(bowl.cost)  # Pyomo holds the library too.
        solver.solve(bowl)
        assert bowl.x.value == pytest.approx(centre)
        assert not list(scratch.iterdir())


def test_without_a_copy_it_solves_and_warns(solver, bowl, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    (tmp_path / "bowl.so.table").write_text("2")
    solver.solve(bowl)
    assert bowl.x.value == pytest.approx(2) and "keeps its data between solves" in caplog.text


def test_pyomo_nlp_calls_the_library(model, library, monkeypatch):
    monkeypatch.setattr(AmplInterface, "libname", None)
    m = model
    m.monomial, m.logarithm = (
        pyo.ExternalFunction(library=library, function=name) for name in ("monomial", "logarithm")
    )
    m.row = pyo.Constraint(expr=m.monomial("a #b", m.x[0], m.x[1], m.frozen) + m.logarithm(m.x[0]) == 0)
    with pyomo_plugin.register_as_ipopt():
        nlp = PyomoNLP(m)
    nlp.set_primals(np.array([2.0, 1.0]))
    nlp.set_duals(np.ones(1))
    assert nlp.evaluate_jacobian().toarray() == pytest.approx(np.array([[24.5, 72]]))
    assert nlp.evaluate_hessian_lag().toarray() == pytest.approx(np.array([[11.75, 72], [72, 144]]))
    nlp.set_primals(np.array([-2.0, 1.0]))
    with pytest.raises(PyNumeroEvaluationError) as caught:
        nlp.evaluate_constraints()
    assert "off the table" in str(caught.value.__cause__)
