"""Models and comparisons shared by the tests of the CasADi front."""

import casadi as ca
import numpy as np

import lrambo_casadi

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.tol": 1e-9}
HS71 = {"x0": [1, 5, 5, 1], "p": [1, 1], "lbx": 1, "ubx": 5, "lbg": [25, 40], "ubg": [ca.inf, 40]}


def hs71(kind=ca.SX):
    """Hock-Schittkowski 71 at p = (1, 1). At the solution one bound and both rows are active."""
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    f = x[0] * x[3] * (x[0] + x[1] + x[2]) + p[0] * x[2]
    return {"x": x, "p": p, "f": f, "g": ca.vertcat(p[1] * x[0] * x[1] * x[2] * x[3], ca.sumsqr(x))}


def build(nlp, options=None, solver="lrambo"):
    return lrambo_casadi.nlpsol("solver", solver, nlp, QUIET | (options or {}))


def assert_close(ours, theirs, tolerance=1e-5):
    np.testing.assert_allclose(np.array(ours), np.array(theirs), rtol=tolerance, atol=tolerance)


def assert_same_outputs(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key in theirs:
        assert ours[key].shape == theirs[key].shape, key
        assert_close(ours[key], theirs[key])


def assert_matches_ipopt(nlp, arguments, options=None):
    solver, ipopt = build(nlp, options), build(nlp, options, "ipopt")
    result = solver(**arguments)
    assert solver.stats()["success"]
    assert_same_outputs(result, ipopt(**arguments))
    return result


class Watcher(ca.Callback):
    """An iteration callback for `hs71` that keeps the iterates and answers with `react(count)`."""

    def __init__(self, react=lambda count: 0):
        super().__init__()
        self.react, self.seen = react, []
        self.construct("watcher", {})

    def get_n_in(self):
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index):
        return (
            [ca.Sparsity.dense(size) for size in (4, 1, 2, 4, 2)][index] if index < 5 else ca.Sparsity(0, 0)
        )

    def eval(self, arguments):
        self.seen.append(dict(zip(ca.nlpsol_out(), arguments, strict=True)))
        return [self.react(len(self.seen))]
