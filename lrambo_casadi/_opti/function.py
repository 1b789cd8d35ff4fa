"""`Opti.to_function`: the solver between two plain Functions that translate its inputs and outputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from .._nlpsol import pickling
from .._nlpsol.errors import InputError
from .._nlpsol.export import symbols_of
from .._nlpsol.function import SolvingFunction
from .._nlpsol.plain_call import DEFAULTS
from .._nlpsol.settings import Settings
from .._nlpsol.solver import Solver
from .._runtime.export import Exported
from .problem import Scaling, build_solver

_REQUEST = ["x0", "p", "lbg", "ubg", "lam_g0"]


class OptiFunction(SolvingFunction):
    """`before` maps the arguments to the solver's inputs, and `after` maps (x, p, lam_g) to the results."""

    def __init__(
        self, name: str, before: ca.Function, solver: Solver, after: ca.Function, options: dict[str, Any]
    ) -> None:
        arguments = before.mx_in()
        # Without arguments the call returns numbers, and those would start a solve right here.
        request = dict(zip(_REQUEST, map(ca.MX, before.call(arguments)), strict=True))
        solution = solver.call(request)
        results = after.call([solution["x"], request["p"], solution["lam_g"]])
        super().__init__(name, arguments, results, before.name_in(), after.name_out(), options)
        self._runner, self._node = solver._runner, solver._node
        self._parts = {"name": name, "before": before, "solver": solver, "after": after, "options": options}

    def _exported(self) -> Exported:
        parts: dict[str, Any] = self._parts
        arguments = [ca.MX.sym("argument", self.sparsity_in(index)) for index in range(self.n_in())]
        request = dict(zip(_REQUEST, map(ca.MX, parts["before"].call(arguments, True, False)), strict=True))
        inputs, outputs = symbols_of(self._runner)
        given = [
            ca.project(request[name], symbol.sparsity())
            if name in request and symbol.nnz()
            else ca.MX(symbol.sparsity(), default)
            for (name, default), symbol in zip(DEFAULTS.items(), inputs, strict=True)
        ]
        known = dict(zip(ca.nlpsol_in() + ca.nlpsol_out(), inputs + outputs, strict=True))
        results = parts["after"].call([known["x"], known["p"], known["lam_g"]], True, False)
        before, after = (
            ca.Function("before", arguments, given),
            ca.Function("after", inputs + outputs, results),
        )
        defaults = list(map(self.default_in, range(self.n_in())))
        return Exported(self.name(), before, after, self.name_in(), self.name_out(), defaults)

    def __copy__(self) -> OptiFunction:
        parts: dict[str, Any] = self._parts
        duplicate = OptiFunction(**parts | {"solver": parts["solver"].__copy__()})
        duplicate._with_ipopt = self._with_ipopt
        return duplicate

    def __deepcopy__(self, memo: object = None) -> OptiFunction:
        return self.__copy__()

    def __reduce__(self) -> tuple[Any, ...]:
        for key in ("before", "after"):
            pickling.require_storable(self._parts[key])
        return restore_opti_function, ({"version": pickling.FORMAT_VERSION, **self._parts},)


def restore_opti_function(state: dict[str, Any]) -> OptiFunction:
    """Stored functions refer to this one by module and name, so a move needs a line in `_old_paths`."""
    pickling.require_version(state)
    return OptiFunction(**{key: value for key, value in state.items() if key != "version"})


def to_function(opti: ca.OptiAdvanced, settings: Settings, name: str, *definition: Any) -> OptiFunction:
    arguments, results, names_in, names_out, options = _read_definition(*definition)
    solver, scaling = build_solver(opti, settings)
    request = _request(opti, scaling, arguments)
    before = ca.Function("before", arguments, request, names_in, [f"solver_{each}" for each in _REQUEST])
    values = ca.Function("values", [opti.x, opti.p, opti.lam_g], results)
    x, p, lam_g = (ca.MX.sym("solution", values.sparsity_in(index)) for index in range(values.n_in()))
    unscaled = values.call([scaling.unscale_x(x), p, scaling.unscale_multipliers(lam_g)])
    after = ca.Function("after", [x, p, lam_g], unscaled, ["solver_x", "solver_p", "solver_lam_g"], names_out)
    return OptiFunction(name, before, solver, after, options)


def _read_definition(
    *definition: Any,
) -> tuple[list[ca.MX], list[ca.MX], list[str], list[str], dict[str, Any]]:
    """Accepts (args, res), (args, res, names, names) and (dict, names, names), each with options or not."""
    match definition:
        case (_, _, *_, Mapping() as options):
            definition = definition[:-1]
        case _:
            options = {}
    match definition:
        case (Mapping() as expressions, names_in, names_out):
            arguments, results = ([expressions[key] for key in keys] for keys in (names_in, names_out))
        case (arguments, results):
            names_in = names_out = []
        case (arguments, results, names_in, names_out):
            pass
        case _:
            raise InputError("lrambo: to_function takes a name, a list of arguments and a list of results.")
    return (
        [ca.MX(each) for each in arguments],
        [ca.MX(each) for each in results],
        list(names_in) or [f"i{index}" for index in range(len(arguments))],
        list(names_out) or [f"o{index}" for index in range(len(results))],
        dict(options),
    )


def _request(opti: ca.OptiAdvanced, scaling: Scaling, arguments: Sequence[ca.MX]) -> list[ca.MX]:
    """The solver's inputs: a symbol that is an argument stands for itself, any other for its stored value."""
    given: set[int] = set()
    for position, argument in enumerate(arguments):
        if not argument.is_valid_input():
            raise InputError(f"lrambo: argument {position} of to_function is not purely symbolic.")
        for symbol in ca.symvar(argument):
            opti.get_meta(symbol)  # Raises for a symbol that is not this problem's.
            given.add(hash(symbol))

    def stack(kind: int) -> ca.MX:
        pairs = zip(opti.active_symvar(kind), opti.active_values(kind), strict=True)
        return ca.MX(ca.veccat(*(symbol if hash(symbol) in given else value for symbol, value in pairs)))

    for symbol, value in zip(opti.active_symvar(ca.OPTI_PAR), opti.active_values(ca.OPTI_PAR), strict=True):
        if hash(symbol) not in given and not value.is_regular():
            raise InputError(f"lrambo: a parameter is no argument and has no value: {opti.describe(symbol)}")
    p = stack(ca.OPTI_PAR)
    bounds = ca.Function("bounds", [opti.p], [opti.lbg, opti.ubg]).call([p])
    start, multipliers = stack(ca.OPTI_VAR), stack(ca.OPTI_DUAL_G)
    return [scaling.scale_x(start), p, *map(scaling.scale_g, bounds), scaling.scale_multipliers(multipliers)]
