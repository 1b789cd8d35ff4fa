import io
import sys
from xml.etree import ElementTree

import casadi as ca
import matplotlib
import pyomo.environ as pyo
import pytest
from matplotlib import pyplot

import lrambo_casadi
import pyomo_plugin

pytestmark = pytest.mark.usefixtures("jobs")
MARKUP = r"_<b>&$\nonesuch{$"


@pytest.fixture(autouse=True)
def no_screen():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


@pytest.fixture
def marked(jobs):
    model = pyo.ConcreteModel(f"model {MARKUP}")
    model.add_component(f"variable {MARKUP}", x := pyo.Var(initialize=3))
    model.cost = pyo.Objective(expr=pyo.exp(x) - x)
    return pyomo_plugin.compare(model, solvers={MARKUP: ("lrambo", {}), "ipopt": {}, f"no {MARKUP}": {}})


def test_names_stay_text_in_html(marked):
    page = ElementTree.fromstring(marked._repr_html_())
    cells = ["".join(cell.itertext()) for cell in page.iter("td")]
    assert MARKUP in cells and marked.differences[0]["name"] in cells
    assert str(marked).splitlines()[0] in "".join(page.itertext())
    assert len(page.findall("table")) == 2 and not page.findall(".//td/b")
    assert all(piece.count("$") < 2 for piece in page.itertext())


def test_names_stay_text_in_the_plot(marked):
    figure = marked.plot()
    figure.savefig(io.BytesIO())  # Raises if a name is read as a formula.
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == [MARKUP, "ipopt", f"no {MARKUP} (Error)"]
    lengths = [len(line.get_ydata()) for line in figure.axes[0].lines]
    assert lengths == [row["iterations"] + 1 for row in marked.rows[:2]]


@pytest.mark.filterwarnings("error")
def test_display_when_no_solver_succeeds():
    x = ca.SX.sym("x")
    comparison = lrambo_casadi.compare({"x": x, "f": ca.log(x)}, x0=-1)
    assert [row["status"] for row in comparison.rows] == ["Invalid_Number_Detected"] * 3
    assert "No solver found a solution." in str(comparison)
    comparison.plot().savefig(io.BytesIO())


def test_plot_without_matplotlib(marked, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "lrambo_casadi._compare.plot", raising=False)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        marked.plot()
