from pathlib import Path

import pyomo.environ as pyo
import pytest

SOURCE = Path(__file__).with_name("functions.c")


@pytest.fixture(scope="session")
def library(compile_library):
    return compile_library(SOURCE)


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize={0: 0.7, 1: 1.3, 2: -0.4})
    m.frozen, m.p = pyo.Var(initialize=1.5), pyo.Param(initialize=2, mutable=True)
    m.frozen.fix()
    m.cost = pyo.Objective(expr=0)
    return m
