import casadi as ca
import pytest

from lrambo_casadi._compare.attempt import attempt
from lrambo_casadi._compare.isolation import Isolation


@pytest.fixture
def jobs(monkeypatch):
    """Saves starting a process where that is not what is tested, and records each job."""
    seen = []

    def run(self, job):
        seen.append(job)
        return attempt(job)

    monkeypatch.setattr(Isolation, "run", run)
    return seen


@pytest.fixture
def disc():
    """At the solution (0.8, 0.6), f is 1.6, and the multipliers of row and bound are 2/3 and 4/3."""
    x = ca.vertcat(ca.SX.sym("east"), ca.SX.sym("north"))
    nlp = {"x": x, "f": ca.sumsqr(x - ca.DM([2, 1])), "g": ca.sumsqr(x)}
    return {"nlp": nlp, "x0": 0.1, "ubx": [0.8, ca.inf], "ubg": 1}
