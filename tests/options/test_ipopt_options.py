"""Ipopt's options and option files, apart from either host."""

import runpy
from pathlib import Path

import casadi as ca
import pytest

from lrambo_casadi._options.declaration import DECLARATIONS, parse_options
from lrambo_casadi._options.ipopt import SAME_NAME, read_ipopt_options
from lrambo_casadi._options.ipopt_file import file_options
from lrambo_casadi._options.ipopt_table import ENTRIES, NUMERIC_OPTIONS, TABLE

TEXT = "# Résumé\ntol 1e-8\nmax_iter 20\nmu_strategy adaptive\n"
OPTIONS = {"tol": 1e-8, "max_iter": 20, "mu_strategy": "adaptive"}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "my.opt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return file_options({"option_file_name": path}, False, pytest.fail)

    return read


def test_the_table_has_each_option_of_casadis_ipopt_once(capfd):
    x = ca.SX.sym("x")
    listing = {"print_options_documentation": "yes", "print_advanced_options": "yes"}
    ca.nlpsol("s", "ipopt", {"x": x, "f": x}, {"ipopt": listing})
    lines = [line for line in capfd.readouterr().out.splitlines() if line[:1].islower()]
    is_numeric = {line.split("(")[0].split()[0]: '("' not in line for line in lines}
    assert len(is_numeric) > 250
    assert {name: name in NUMERIC_OPTIONS for name in is_numeric.keys() & ENTRIES.keys()} == is_numeric
    assert sum(len(entry.names) for entry in TABLE) == len(ENTRIES)
    assert ENTRIES.keys() & DECLARATIONS.keys() == SAME_NAME


@pytest.mark.parametrize(
    ("given", "own", "mapped", "ignored"),
    [
        ({"hessian_approximation": "Limited-Memory"}, {}, {"hessian": "lsr1"}, []),
        ({"hessian_approximation": "limited-memory"}, {"hessian": "lbfgs"}, {}, []),
        ({"hessian_approximation": "exact", "limited_memory_max_history": 5}, {}, {}, [1]),
        ({"limited_memory_max_history": 500}, {}, {"memory": 100}, []),
        ({"limited_memory_max_history": 5}, {"hessian": "exact"}, {}, [0]),
        ({"nlp_scaling_method": "user-scaling", "maxit": 4}, {}, {"scaling": "auto", "max_iter": 4}, []),
        ({"suppress_all_output": "yes", "print_level": 5}, {}, {"print_level": 0}, []),
        ({"mu_target": "0d0", "mu_init": 1e-8, "resto.tol": 1, "sb": "yes"}, {}, {}, [1, 2]),
    ],
)
def test_translation(given, own, mapped, ignored):
    request = read_ipopt_options(given, own)
    assert (request.mapped, request.ignored) == (mapped, [list(given)[index] for index in ignored])
    parse_options(request.mapped | own)


def test_a_loose_tolerance_does_not_loosen_ipopts_other_limits():
    def violation_tol(as_ipopt, **given):
        return parse_options(read_ipopt_options(given, as_ipopt=as_ipopt).mapped).violation_tol

    assert violation_tol(True, tol=0.1) == 1e-4
    assert violation_tol(True, tol=0.1, constr_viol_tol=0.5) == 0.5
    assert (violation_tol(True, tol=1e-6), violation_tol(False, tol=0.1)) == (1e-6, 0.1)


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        *(TEXT.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n \t\n", "  # it's so\n", "#so\n")),
        *(TEXT.replace(" ", gap) for gap in ("\t", "   ", "\u00a0")),
        "TOL 1.D-8\nMax_Iter +20\nmu_strategy adaptive",
        "tol \"1d-8\"\n'max_iter' 20.0\nmu_strategy \u201cadaptive\u201d",
        "tol 1e-8 maxit\n20 mu_strategy adaptive\nmax_iter 30\noption_file_name other.opt",
    ],
)
def test_a_file_as_people_save_it(read, content):
    assert read(content) == OPTIONS


@pytest.mark.parametrize("name", ["Run#1.Log", r"C:\new\1d5.txt", '"my run # 2.txt"'])
def test_the_name_of_a_file_stays_as_written(read, name):
    assert read(f"output_file {name} # the log") == {"output_file": name.strip('"')}


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("max_itr 5", "'max_itr' is no option of Ipopt. Did you mean 'max_iter'"),
        ("max_iter", "'max_iter' has no value"),
        ("max_iter # 5", "'max_iter' has no value"),
        ("max_iter 5 6", "'6' is no option"),
        ("max_iter=5", "not by '='"),
        ("max_iter = 5", "not by '='"),
        ("max_iter 2.5", "a whole number"),
        ("tol 1,5e-8", "'1,5e-8'"),
        ("tol -1", "above 0"),
        ("mu_init small", "must be a number"),
        ("hessian_approximation none", "one of exact, limited-memory"),
        ('output_file "my run', "not closed"),
    ],
)
@pytest.mark.parametrize("rest", ["", "\r\nsb yes\r\n"])
def test_a_bad_line_is_named_by_its_number(read, line, reason, rest):
    with pytest.raises(ValueError, match=rf"my\.opt', line 3: .*{reason}"):
        read(f"# first\r\n\r\n{line}{rest}")


def test_missing_and_unreadable_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings = []
    for given in ({}, {"option_file_name": "gone.opt"}, {"option_file_name": "gone.opt"}):
        assert file_options(given, True, warnings.append) == {}
    assert len(warnings) == 1 and "'gone.opt' does not exist" in warnings[0]
    with pytest.raises(ValueError, match="cannot be read"):
        file_options({"option_file_name": tmp_path}, True, warnings.append)


def test_the_manual_lists_the_table():
    docs = Path(__file__).parents[2] / "docs"
    page = runpy.run_path(str(docs / "options.py"))["ipopt_page"]()
    assert page == (docs / "ipopt_options.md").read_text(encoding="utf-8")
