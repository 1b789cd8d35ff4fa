"""`nlpsol`, and the Function that it returns."""

from __future__ import annotations

import inspect
import weakref
from collections.abc import Mapping
from functools import partial
from typing import Any

import casadi as ca

from .._engine.records import Labels
from .._options.names import NAME
from .._runtime.export import Exported
from . import pickling, stored_graphs
from .errors import InputError
from .export import symbols_of
from .function import NodeOwner
from .model import Model, read_model
from .node import INPUT_NAMES, OUTPUT_NAMES, Node
from .runner import Runner
from .settings import Settings, nest, read_settings

_WEIGHTED = ["x", "p", "lam:f", "lam:g"]
# The functions that CasADi's own solvers offer through `get_function`.
_RECIPES = {
    "nlp_f": (["x", "p"], ["f"]),
    "nlp_g": (["x", "p"], ["g"]),
    "nlp_grad": (_WEIGHTED, ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
    "nlp_grad_f": (["x", "p"], ["f", "grad:f:x"]),
    "nlp_hess_l": (_WEIGHTED, ["triu:hess:gamma:x:x"]),
    "nlp_jac_g": (["x", "p"], ["g", "jac:g:x"]),
}


def nlpsol(name: str, solver: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> ca.Function:
    """`casadi.nlpsol` with one more solver, "lrambo". Every other name goes to CasADi.

    Options of the method go under "lrambo", as in {"lrambo": {"tol": 1e-8}} or {"lrambo.tol": 1e-8}.
    """
    opts = {} if opts is None else opts
    if solver != NAME:
        return ca.nlpsol(name, solver, nlp, opts)
    return build(name, solver, nlp, opts)


def build(name: str, solver: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> ca.Function:
    """lrambo, under its own name or under Ipopt's."""
    opts = {} if opts is None else opts
    settings = read_settings(opts, as_ipopt=solver != NAME)
    built = Solver(name, read_model(nlp, settings.oracle_options), settings)
    if settings.as_ipopt:
        theirs = {key: value for key, value in nest(opts).items() if key != NAME}
        built._with_ipopt = partial(casadis_nlpsol, name, solver, built.oracle(), theirs)
    return built


def casadis_nlpsol(*arguments: Any) -> ca.Function:
    """Past any registration, so that "ipopt" is the real one."""
    return inspect.unwrap(ca.nlpsol)(*arguments)


class Solver(NodeOwner):
    """A Function with the inputs, outputs and defaults of nlpsol."""

    def __init__(self, name: str, model: Model, settings: Settings, labels: Labels | None = None) -> None:
        if not (isinstance(name, str) and ca.Function.check_name(name)):
            raise InputError(f"lrambo: {name!r} is not a valid name for a CasADi Function.")
        super().__init__(Runner(name, model, settings, labels or Labels()))

    def _new_node(self) -> Node:
        node = Node(self._runner, partial(_solver_of, weakref.ref(self), self._runner))
        stored_graphs.watch(node)
        return node

    def _exported(self) -> Exported:
        inputs, outputs = symbols_of(self._runner)
        before, after = ca.Function("before", inputs, inputs), ca.Function("after", inputs + outputs, outputs)
        return Exported(self._runner.name, before, after, INPUT_NAMES, OUTPUT_NAMES, ca.nlpsol_default_in())

    def oracle(self) -> ca.Function:
        return self._runner.model.oracle

    def has_function(self, name: str) -> bool:
        return name in _RECIPES

    def get_function(self, name: str | None = None) -> Any:
        """One of the functions of an nlpsol, built on request; without a name, the list of their names."""
        if name is None:
            return list(_RECIPES)
        if name not in _RECIPES:
            raise InputError(f"lrambo: no function '{name}'. The functions are {', '.join(_RECIPES)}.")
        return self.oracle().factory(name, *_RECIPES[name], {"gamma": ["f", "g"]})

    def generate_dependencies(self, filename: str, options: Mapping[str, Any] | None = None) -> str:
        """Write C code for the model and its derivatives, which `nlpsol` can load once it is compiled."""
        generator = ca.CodeGenerator(filename, dict(options or {}))
        for function in (self.oracle(), *map(self.get_function, _RECIPES)):
            generator.add(function)
        return str(generator.generate())

    def __copy__(self) -> Solver:
        """A solver for the same problem, with its own memory and statistics."""
        runner = self._runner
        duplicate = Solver(runner.name, runner.model, runner.settings, runner.labels)
        duplicate._with_ipopt = self._with_ipopt
        return duplicate

    def __deepcopy__(self, memo: object = None) -> Solver:
        return self.__copy__()

    def __reduce__(self) -> tuple[Any, ...]:
        runner = self._runner
        return restore_solver, (pickling.pack(runner.name, runner.model, runner.settings),)


def _solver_of(owner: weakref.ref[Solver], runner: Runner) -> Solver:
    solver = owner()
    return Solver(runner.name, runner.model, runner.settings, runner.labels) if solver is None else solver


def restore_solver(state: dict[str, Any]) -> Solver:
    """Stored solvers refer to this function by module and name, so a move needs a line in `_old_paths`."""
    return Solver(*pickling.unpack(state))
