import runpy
from pathlib import Path

import pytest

from lrambo_casadi._options.declaration import parse_options


def test_text_means_what_it_says():
    options = parse_options(
        dict(tol="1e-8", max_iter=" 1e2", keep_memory="Yes", hessian="L-BFGS", memory=5.0)
    )
    assert (options.tol, options.max_iter, options.keep_memory) == (1e-8, 100, True)
    assert (options.hessian, options.memory, options.violation_tol) == ("lbfgs", 5, 1e-8)
    assert parse_options(dict(keep_memory="no", max_wall_time="inf")) == parse_options({})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (dict(max_iters=5), "Did you mean 'max_iter'"),
        (dict(TOL=1e-3), "Did you mean 'tol'"),
        (dict(zzz=1), "The options are tol, "),
        (dict(tol=0), "a finite number above 0"),
        (dict(tol="nan"), "a finite number above 0"),
        (dict(tol=True), "a finite number above 0"),
        (dict(max_iter=2.5), "a whole number of at least 0"),
        (dict(max_iter="inf"), "a whole number of at least 0"),
        (dict(memory=0), "a whole number from 1 to 100"),
        (dict(print_level=None), "a whole number from 0 to 12"),
        (dict(kkt="semi"), "one of auto, seminormal, direct"),
        (dict(keep_memory="perhaps"), "yes or no"),
    ],
)
def test_bad_options_name_the_remedy(given, message):
    with pytest.raises(ValueError, match=message):
        parse_options(given)


def test_the_manual_lists_the_options_as_declared():
    docs = Path(__file__).parents[2] / "docs"
    assert runpy.run_path(str(docs / "options.py"))["page"]() == (docs / "options.md").read_text(
        encoding="utf-8"
    )
