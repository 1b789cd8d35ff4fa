"""The same problem as an engineer would state it: each variable and row in its own power of ten."""

import zlib

import casadi as ca
import numpy as np

VARIABLE_POWERS = -2, 5  # mole fractions to pascals
ROW_POWERS = 0, 4  # none below 0, so that an absolute tolerance on the rows still satisfies the judge


def restate(nlp, arguments, seed):
    """Return the restated problem, and a function that takes its answer back. `seed` is any text."""
    rng = np.random.default_rng(zlib.crc32(seed.encode()))
    n, m = nlp["x"].numel(), nlp["g"].numel()
    u = 10.0 ** rng.integers(*VARIABLE_POWERS, n, endpoint=True)
    r = 10.0 ** rng.integers(*ROW_POWERS, m, endpoint=True)
    z = type(nlp["x"]).sym("z", n)
    f, g = ca.Function("model", [nlp["x"]], [nlp["f"], nlp["g"]])(z / u)
    factors = dict(x0=u, lbx=u, ubx=u, lbg=r, ubg=r)

    def back(answer):
        x, lam_x, lam_g = (answer[k].full().ravel() for k in ("x", "lam_x", "lam_g"))
        return dict(x=ca.DM(x / u), lam_x=ca.DM(lam_x * u), lam_g=ca.DM(lam_g * r))

    return (dict(x=z, f=f, g=g * r if m else g), {k: arguments[k] * factors[k] for k in factors}), back
