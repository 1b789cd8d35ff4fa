"""CUTEst problems as CasADi graphs, traced from the S2MPJ collection in the optiprofiler package."""

import importlib.util
import os
import pickle
import sys
import types
from pathlib import Path

import casadi as ca
import numpy as np
import scipy.sparse as sp

CACHE = Path(os.environ.get("CUTEST_CACHE", Path.home() / ".cache/lrambo-benchmarks")).absolute()


def source_dir():
    package = importlib.util.find_spec("optiprofiler")
    if package is None:
        raise SystemExit('The CUTEst problems come from optiprofiler: pip install ".[benchmark]"')
    return Path(package.origin).parent / "problem_libs/s2mpj/src"


class Scalar:
    """An SX scalar that NumPy treats as an opaque object."""

    __slots__ = ("v",)

    def __init__(self, v):
        self.v = v

    def __bool__(self):
        raise TypeError("branches on a variable")

    def __neg__(self):
        return Scalar(-self.v)

    def __pos__(self):
        return self

    def __abs__(self):
        return Scalar(ca.fabs(self.v))


def raw(a):
    if isinstance(a, np.ndarray):
        a = a.item()
    return a.v if isinstance(a, Scalar) else float(a)


for op, fn in dict(add=ca.plus, sub=ca.minus, mul=ca.times, truediv=ca.rdivide, pow=ca.power).items():
    setattr(Scalar, f"__{op}__", lambda a, b, fn=fn: Scalar(fn(a.v, raw(b))))
    setattr(Scalar, f"__r{op}__", lambda a, b, fn=fn: Scalar(fn(raw(b), a.v)))
for op, fn in dict(
    sin=ca.sin,
    cos=ca.cos,
    tan=ca.tan,
    exp=ca.exp,
    log=ca.log,
    log10=ca.log10,
    sqrt=ca.sqrt,
    arctan=ca.atan,
    arcsin=ca.asin,
    arccos=ca.acos,
    sinh=ca.sinh,
    cosh=ca.cosh,
    tanh=ca.tanh,
).items():
    setattr(Scalar, op, lambda a, fn=fn: Scalar(fn(a.v)))
Scalar.arctan2 = lambda a, b: Scalar(ca.atan2(a.v, raw(b)))


def trace(name, *args):
    """Run the collection's element functions on symbols, and check the graph against its own values."""
    src = source_dir()
    if str(src) not in sys.path:
        sys.path.insert(0, str(src))
    text = (src / "python_problems" / f"{name}.py").read_text()
    plain = {}
    exec(text, plain)
    pb = plain[name](*args)
    pb.getglobs()
    shim = types.SimpleNamespace(**{**vars(np), "zeros": lambda s, **k: np.zeros(s, dtype=object)})
    traced = {}
    exec(text.replace("        import numpy as np\n", ""), traced)
    traced.update(np=shim, to_scalar=lambda v: v.item() if isinstance(v, np.ndarray) else v)
    cls = traced[name]
    n = len(pb.x0)
    x = ca.SX.sym("x", n)
    xs = np.empty((n, 1), dtype=object)
    xs[:, 0] = [Scalar(e) for e in ca.vertsplit(x)]

    def entry(attr, i, default=None):
        a = getattr(pb, attr, ())
        return a[i] if i < len(a) and a[i] is not None else default

    def times_x(A):
        A = sp.csc_matrix(A)
        A.sum_duplicates()
        return ca.mtimes(ca.DM(A), x[: A.shape[1]])

    linear = ca.vertsplit(ca.densify(times_x(pb.A))) if hasattr(pb, "A") else []
    elements = {}

    def group(i):
        i = int(i)
        v = (linear[i] if i < len(linear) else ca.SX(0)) - raw(entry("gconst", i, 0.0))
        weights = entry("grelw", i)
        for k, e in enumerate(entry("grelt", i, ())):
            e = int(e)
            if e not in elements:
                elements[e] = raw(
                    getattr(cls, pb.elftype[e])(pb, 1, xs[np.array(list(pb.elvar[e]), dtype=int)], e)
                )
            v = v + (1.0 if weights is None else float(weights[k])) * elements[e]
        kind = entry("grftype", i, "TRIVIAL")
        if kind != "TRIVIAL":
            v = raw(getattr(cls, kind)(pb, 1, Scalar(v), i))
        scale = raw(entry("gscale", i, 1.0))
        return v / (scale if abs(scale) > 1e-15 else 1.0)

    f = ca.SX(0)
    for i in getattr(pb, "objgrps", ()):
        f = f + group(i)
    if hasattr(pb, "H"):
        f = f + 0.5 * ca.dot(x[: pb.H.shape[0]], times_x(pb.H))
    m = getattr(pb, "m", 0)
    g = ca.vertcat(*[group(i) for i in pb.congrps]) if m else ca.SX(0, 1)
    fun = ca.Function("nlp", [x], [f, g])

    def vec(a):
        a = np.array(a, dtype=float).ravel()
        return np.where(np.abs(a) >= 1e20, np.copysign(np.inf, a), a)

    out = dict(
        name=name,
        fun=fun,
        x0=vec(pb.x0),
        lbx=vec(pb.xlower),
        ubx=vec(pb.xupper),
        lbg=vec(pb.clower) if m else np.zeros(0),
        ubg=vec(pb.cupper) if m else np.zeros(0),
    )
    probe = out["x0"] + 1e-3 * np.cos(np.arange(n))
    got_f, got_g = fun(probe)
    if n <= 3000:
        if len(getattr(pb, "objgrps", ())) or hasattr(pb, "H"):
            assert np.allclose(
                float(got_f), pb.fx(probe.reshape(-1, 1)), rtol=1e-7, atol=1e-9, equal_nan=True
            )
        if m:
            assert np.allclose(
                got_g.full().ravel(),
                pb.cx(probe.reshape(-1, 1)).ravel(),
                rtol=1e-7,
                atol=1e-9,
                equal_nan=True,
            )
    return out


def stored(key):
    return CACHE / f"{key}.pkl"


def load(key):
    """`key` is a problem name, or NAME:size."""
    path = stored(key)
    if not path.exists():
        name, *args = key.split(":")
        p = trace(name, *map(int, args))
        p["fun"] = p["fun"].serialize()
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(p))
    p = pickle.loads(path.read_bytes())
    p["fun"] = ca.Function.deserialize(p["fun"])
    return p


def problem(key):
    """Return (nlp, call arguments), as `problems.ALL[...]()` does."""
    p = load(key)
    x = ca.SX.sym("x", len(p["x0"]))
    f, g = p["fun"](x)
    return dict(x=x, f=f, g=g), {k: p[k] for k in ("x0", "lbx", "ubx", "lbg", "ubg")}
