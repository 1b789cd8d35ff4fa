import pytest

import lrambo_casadi


@pytest.fixture
def registered():
    lrambo_casadi.register()
    yield
    lrambo_casadi.unregister()
