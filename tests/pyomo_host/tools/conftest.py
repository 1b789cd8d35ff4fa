import pytest
from pyomo.contrib.pynumero.asl import AmplInterface

import pyomo_plugin


@pytest.fixture
def stand_ins(monkeypatch, tmp_path):
    """Ipopt's name is taken, PyNumero's library is missing, and files go to a folder of their own."""
    monkeypatch.setattr(AmplInterface, "libname", None)
    monkeypatch.chdir(tmp_path)
    with pyomo_plugin.register_as_ipopt():
        yield
