"""A graph around a solver comes back from a pickle, and CasADi's own writers refuse it."""

import copyreg
import gc
import pickle
import subprocess
import sys
import weakref

import casadi as ca
import pytest
from callbacks import Square
from front_models import assert_close, build

P = ca.MX.sym("p")


def parabola(options=None):
    """Its solution is 2 p."""
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    return build({"x": x, "p": p, "f": (x - 2 * p) ** 2}, options)


def embed(solver):
    return ca.Function("outer", [P], [solver(p=P)["x"] ** 2])


def reloaded(thing):
    return pickle.loads(pickle.dumps(thing))


GRAPHS = {
    "embedded": (embed, 3, 36),
    "scalar": (lambda solver: embed(solver).expand(), 3, 36),
    "map": (lambda solver: embed(solver).map(2), ca.DM([[1, 2]]), [[4, 16]]),
    "threads": (lambda solver: embed(solver).map(2, "thread", 2), ca.DM([[1, 2]]), [[4, 16]]),
    "loop": (lambda solver: embed(solver).mapaccum(2), 1, [[4, 64]]),
    "derivative": (lambda solver: embed(solver).factory("slope", ["i0"], ["jac:o0:i0"]), 3, 24),
    "two solvers": (lambda solver: ca.Function("both", [P], [embed(parabola())(embed(solver)(P))]), 1, 64),
    "branch": (
        lambda solver: ca.Function("pick", [P], [ca.Function.if_else("if", *[embed(solver)] * 2)(P > 0, P)]),
        3,
        36,
    ),
}


@pytest.mark.parametrize("options", [None, {"never_inline": True}])
@pytest.mark.parametrize("kind", GRAPHS)
def test_round_trips_without_the_solver(kind, options):
    make, argument, expected = GRAPHS[kind]
    graph = make(parabola(options))
    for _ in range(2):
        graph = reloaded(graph)
        gc.collect()
        assert_close(graph(argument), expected)


def test_another_process_loads_a_mapped_solver():
    script = "import casadi, pickle, sys; print(pickle.load(sys.stdin.buffer)(p=casadi.DM([[1, 2, 3]]))['x'])"
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(parabola().map(3)), capture_output=True
    )
    assert done.stdout.strip() == b"[[2, 4, 6]]", done.stderr


def test_a_solver_pickled_with_its_graph_stays_the_one_in_it():
    solver = parabola()
    solver, graph = reloaded((solver, embed(solver)))
    graph(3)
    assert_close(solver.last_solution()["x"], 6)


def test_a_loaded_solver_lives_as_long_as_a_graph_uses_it():
    solver = parabola()
    solver, graph = reloaded((solver, embed(solver)))
    node, derived = weakref.ref(solver._node), graph.expand()
    del solver, graph
    embed(parabola())  # Nodes are released when a solver goes.
    gc.collect()
    assert_close(derived(3), 36)
    del derived
    embed(parabola())
    gc.collect()
    assert node() is None


def test_a_graph_around_a_function_of_opti(registered):
    opti = ca.Opti()
    x, p = opti.variable(), opti.parameter()
    opti.minimize((x - 2 * p) ** 2)
    opti.solver("lrambo", {}, {"print_level": 0})
    assert_close(reloaded(opti.to_function("best", [p], [x]).map(2))(ca.DM([[1, 2]])), [[2, 4]])


@pytest.mark.parametrize("kind", GRAPHS)
def test_casadis_own_writers_refuse(kind, tmp_path):
    graph, path = GRAPHS[kind][0](parabola()), tmp_path / "graph.casadi"
    for write in (
        graph.serialize,
        lambda: graph.save(str(path)),
        lambda: ca.StringSerializer().pack([graph]),
    ):
        with pytest.raises(ValueError, match=r"the solver 'solver' in it runs in Python\. Use pickle"):
            write()
    assert not path.exists()


def test_other_functions_are_written_as_before(tmp_path):
    _alive, plain = embed(parabola()), ca.Function("plain", [P], [2 * P])
    plain.save(str(tmp_path / "plain.casadi"))
    loaded = ca.Function.load(str(tmp_path / "plain.casadi")), ca.Function.deserialize(plain.serialize())
    assert [float(each(2)) for each in (*loaded, reloaded(plain))] == [4, 4, 4]
    assert b"lrambo" not in pickle.dumps(plain)


def test_a_callback_of_the_users_is_refused_also_within_a_map():
    square, x = Square(), ca.MX.sym("x", 2)
    squares = ca.sum2(square.map(2)(x.T))
    for holder in (build({"x": x, "f": squares}), ca.Function("outer", [x], [embed(parabola())(squares)])):
        with pytest.raises(pickle.PicklingError, match="'square' in it runs in Python"):
            pickle.dumps(holder)


def test_a_stream_of_another_casadi_is_refused():
    graph = embed(parabola())
    restore, (state,) = copyreg.dispatch_table[ca.Function](graph)
    with pytest.raises(pickle.UnpicklingError, match=r"stored under casadi 9\.9"):
        restore(state | {"casadi": "9.9", "nodes": [state["nodes"][0] + "aa"]})
