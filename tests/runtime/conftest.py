import pytest

from lrambo_casadi._runtime import library


@pytest.fixture(autouse=True)
def warm_solves_stay_in_python():
    """Here they do not."""


@pytest.fixture
def compilations(monkeypatch):
    """The sources that are handed to the compiler, or found in the cache."""
    sources, job = [], library.Job
    monkeypatch.setattr(library, "Job", lambda compiler, text: sources.append(text) or job(compiler, text))
    return sources
