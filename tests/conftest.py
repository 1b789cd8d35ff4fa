import pytest

import lrambo_casadi
from lrambo_casadi._options import ipopt
from lrambo_casadi._runtime import library


@pytest.fixture(autouse=True, scope="session")
def cache_of_the_tests(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def warnings_as_in_a_new_process():
    ipopt._announced.clear()


@pytest.fixture(autouse=True)
def warm_solves_stay_in_python(monkeypatch):
    """Each model would cost a second of compiling. tests/runtime has those that do."""
    monkeypatch.setattr(library, "MOST_WORK", -1)


@pytest.fixture
def registered():
    lrambo_casadi.register()
    yield
    lrambo_casadi.unregister()
