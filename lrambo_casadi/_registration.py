"""Make CasADi's own entry points accept the name "lrambo", or give it the name "ipopt", and undo that."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any

import casadi as ca

from ._nlpsol.errors import InputError
from ._nlpsol.settings import NAME
from ._nlpsol.solver import build
from ._opti.methods import OptiMethods
from ._options.declaration import DECLARATIONS
from ._options.names import IPOPT
from ._stand_in.rebinding import rebind

Function = Callable[..., Any]

_lock = threading.Lock()
_undo: list[Callable[[], None]] = []
# For each call that is in force, the name that it asked for.
_claims: dict[object, str] = {}


def register() -> None:
    """Let `casadi.nlpsol` and `Opti.solver` take "lrambo", in this process. A second call changes nothing.

    Modules that have already imported `nlpsol` from CasADi by name are updated too.
    """
    _claim(NAME, NAME)


def register_as_ipopt() -> AbstractContextManager[object]:
    """Like `register`, and lrambo answers to "ipopt" as well, for code in which that name is fixed.

    A plain call holds for the rest of the process. In a `with` statement, it ends with the block.
    """
    key, undo = object(), ExitStack()
    _claim(key, IPOPT)
    undo.callback(_release, [key])
    return undo


def unregister() -> None:
    """Undo `register` and `register_as_ipopt`. Solvers and solutions that exist keep working."""
    _release(list(_claims))


def _claim(key: object, solver: str) -> None:
    with _lock:
        _claims[key] = solver
        if _undo:
            return
        for name, (position, ours) in _FUNCTIONS.items():
            native = getattr(ca, name)
            wrapper = _dispatch(native, position, ours, also_as_ipopt=name in _ALSO_AS_IPOPT)
            rebind(name, native, wrapper)
            _undo.append(functools.partial(rebind, name, wrapper, native))
        for (owner, name), method in OptiMethods(_answers_to).replacements().items():
            _replace_method(owner, name, method)


def _release(keys: list[object]) -> None:
    with _lock:
        for key in keys:
            _claims.pop(key, None)
        while _undo and not _claims:
            _undo.pop()()


def _answers_to(solver: object) -> bool:
    return isinstance(solver, str) and (solver == NAME or solver in list(_claims.values()))


def _dispatch(native: Function, position: int, ours: Function, also_as_ipopt: bool) -> Function:
    @functools.wraps(native)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        solver = arguments[position] if len(arguments) > position else None
        answers = _answers_to(solver) and (also_as_ipopt or solver == NAME)
        return (ours if answers else native)(*arguments, **keywords)

    return wrapper


def _replace_method(owner: type, name: str, method: Function) -> None:
    native = getattr(owner, name)

    @functools.wraps(native)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        return method(native, *arguments, **keywords)

    _undo.append(functools.partial(_set_method, owner, name, vars(owner).get(name)))
    _set_method(owner, name, wrapper)


def _set_method(owner: type, name: str, method: Function | None) -> None:
    """None removes the method, which uncovers the inherited one."""
    _revalidate(owner)
    if method is None:
        delattr(owner, name)
    else:
        setattr(owner, name, method)


def _revalidate(owner: type[object]) -> None:
    """Make CPython notice the next change to a class and its subclasses.

    When CasADi returns an object, its bindings clear a flag of the class, and CPython then keeps cached
    methods that have been replaced or even freed. Looking up a new string sets the flag again.
    """
    hasattr(owner, f"_uncached_{id(owner)}")
    for subclass in owner.__subclasses__():
        _revalidate(subclass)


def _documentation(solver: str) -> str:
    lines = [
        "lrambo: an SQP solver for smooth nonlinear programs.",
        "It uses the exact Hessian where the model has one and that pays, and otherwise a quasi-Newton one.",
        f"Its options go in the dict '{NAME}', or are dotted, as in '{NAME}.tol'.",
        "",
    ]
    for name, declaration in DECLARATIONS.items():
        default = "" if declaration.default is None else f"; default {declaration.default}"
        lines.append(f"{name} ({declaration.metadata['domain']}{default}): {declaration.metadata['help']}")
    return "\n".join(lines)


def _option_info(solver: str, option: str) -> str:
    if option not in _PLUGIN_OPTIONS:
        raise InputError(f"lrambo: unknown option '{option}'. The options are {', '.join(_PLUGIN_OPTIONS)}.")
    return _PLUGIN_OPTIONS[option]


def _option_type(solver: str, option: str) -> str:
    _option_info(solver, option)
    return "OT_DICT"


_PLUGIN_OPTIONS = {
    IPOPT: "Ipopt's options: used where they have a meaning, and otherwise named in a warning.",
    NAME: "The options of the method, which doc_nlpsol lists.",
}
# For each of CasADi's functions: where the solver's name stands among the arguments, and our answer.
_FUNCTIONS: dict[str, tuple[int, Function]] = {
    "nlpsol": (1, build),
    "has_nlpsol": (0, lambda solver: True),
    "load_nlpsol": (0, lambda solver: None),
    "doc_nlpsol": (0, _documentation),
    "nlpsol_options": (0, lambda solver: list(_PLUGIN_OPTIONS)),
    "nlpsol_option_info": (0, _option_info),
    "nlpsol_option_type": (0, _option_type),
}
# The other functions describe Ipopt's options, which hold for lrambo under that name.
_ALSO_AS_IPOPT = ("nlpsol", "has_nlpsol", "load_nlpsol")
