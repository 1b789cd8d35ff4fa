"""Every use of a name that Pyomo keeps private. A later Pyomo may change one, and then the error says so."""

from __future__ import annotations

import functools
from contextlib import suppress
from typing import Any, NamedTuple

from pyomo.core import ConcreteModel, SymbolMap, Var
from pyomo.opt import Solution, SolverResults
from pyomo.version import version as pyomo_version


class Callbacks(NamedTuple):
    """Those of an external function in Python: either `fgh`, or `function` and perhaps its derivatives."""

    fgh: Any
    function: Any
    gradient: Any
    hessian: Any


def enter_solver(factory: Any, name: str, solver: type, description: str) -> None:
    # The contrib factory's own `register` would rename the class and write to the legacy factory too.
    _read(factory, "_cls")[name] = solver
    _read(factory, "_doc")[name] = description


def parse_options(solver: Any, text: str) -> dict[str, Any]:
    return dict(_read(solver, "_options_string_to_dict")(text))


def declare_capabilities(solver: Any, *names: str) -> None:
    _read(solver, "_capabilities").update(dict.fromkeys(names, True))


def attach_symbols(results: Any, symbols: Any) -> None:
    """The map by which `load_from` finds the components, or None."""
    _check_loading()
    _write_symbols(results, symbols)


def use_symbols(solution: Any) -> None:
    """Say that the solution's keys are symbols, and not the identifiers of components."""
    solution._cuid = False


def is_complementarity(constraint: Any) -> bool:
    """The transformation `mpec.nl` leaves the condition as a mark that only the NL writer reads."""
    return hasattr(constraint, "_complementarity")


def rule_of(expression: Any) -> Any:
    return _read(expression, "_rule")


def called_function(expression: Any) -> Any:
    return _read(expression, "_fcn")


def library_of(function: Any) -> Any:
    return _read(function, "_library")


def name_in_library(function: Any) -> Any:
    return _read(function, "_function")


def callbacks_of(function: Any) -> Callbacks:
    return Callbacks(*(_read(function, name) for name in ("_fgh", "_fcn", "_grad", "_hess")))


def cyipopt_ending(module: Any, status: str) -> tuple[bytes, Any]:
    """The message and the termination condition that Pyomo's cyipopt module has for a status of Ipopt."""
    messages = {name: message for message, name in _read(module, "_cyipopt_status_enum").items()}
    return messages[status], _read(module, "_ipopt_term_cond")[status]


def _write_symbols(results: Any, symbols: Any) -> None:
    results._smap, results._smap_id = symbols, None


@functools.cache
def _check_loading() -> None:
    """These names do not exist until they are set, so only a trial shows whether Pyomo still reads them."""
    model, results, solution, symbols = ConcreteModel(), SolverResults(), Solution(), SymbolMap()
    model.x = Var()
    symbols.addSymbol(model.x, "v")
    solution.variable["v"] = {"Value": 1.0}
    use_symbols(solution)
    results.solution.insert(solution)
    _write_symbols(results, symbols)
    # Without `select` it sets no value, and so marks no other model's variables as stale.
    with suppress(AttributeError, KeyError, RuntimeError):
        model.solutions.load_from(results, select=None)
        if len(model.solutions) == 1:
            return
    raise _changed("'_smap' and '_cuid'", results)


def _changed(names: str, owner: Any) -> RuntimeError:
    return RuntimeError(
        f"lrambo: it relies on the private {names} of Pyomo's {type(owner).__name__}, and Pyomo "
        f"{pyomo_version} has changed that. Upgrade lrambo, or install an earlier Pyomo."
    )


def _read(owner: Any, name: str) -> Any:
    try:
        return getattr(owner, name)
    except AttributeError:
        raise _changed(f"'{name}'", owner) from None
