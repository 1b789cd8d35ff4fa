"""The methods that replace those of `casadi.Opti` while lrambo is registered.

CasADi's C++ cannot learn a new solver, so the choice and the solver live in the Python object. Each
method takes CasADi's own as its first argument, and calls that when another solver is chosen.
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import casadi as ca

from .._engine.records import Observer, Point
from .._nlpsol.errors import InputError
from .._nlpsol.settings import Settings
from .._nlpsol.solver import Solver
from .._options.names import IPOPT, NAME
from . import function as opti_function
from .problem import Scaling, build_solver, infeasibility_report, read_opti_settings

Method = Callable[..., Any]

_STATE = "_lrambo_state"
_CALLBACK = "_lrambo_callback"


@dataclass
class _State:
    """`settings` is None while one of CasADi's solvers is chosen."""

    registration: object
    settings: Settings | None = None
    built: tuple[Solver, Scaling] | None = None
    stats: dict[str, Any] | None = None
    # Under Ipopt's name: the expressions from which the solver was built.
    parts: Sequence[ca.MX] = ()


class OptiMethods:
    """One instance per registration: a choice made under an earlier one may have been changed unseen."""

    def __init__(self, answers_to: Callable[[object], bool]) -> None:
        self._answers_to = answers_to

    def replacements(self) -> dict[tuple[type, str], Method]:
        on_opti: dict[str, Method] = {
            "solver": self._choose,
            "callback_class": _set_callback,
            "copy": self._copy,
            "_debug": self._copy,
            "_advanced": self._copy,
            "__copy__": self._alias,
            "__deepcopy__": self._alias,
            "str": self._describe,
            "solve": self._when_chosen(lambda opti, state: _solve(opti, state, accept_limit=False)),
            "solve_limited": self._when_chosen(lambda opti, state: _solve(opti, state, accept_limit=True)),
            "stats": self._when_chosen(lambda opti, state: _stats(state)),
            "return_status": self._when_chosen(lambda opti, state: _return_status(state)),
            "to_function": self._when_chosen(_to_function),
        }
        on_advanced = {
            "_casadi_solver": self._when_chosen(lambda opti, state: (state.built or [ca.Function()])[0]),
            "show_infeasibilities": self._when_chosen(_show_infeasibilities),
        }
        owners = ((ca.Opti, on_opti), (ca.OptiAdvanced, on_advanced))
        return {(owner, name): method for owner, methods in owners for name, method in methods.items()}

    def _own_state(self, opti: ca.Opti) -> _State:
        state = vars(opti).get(_STATE)
        if state is None or state.registration is not self:
            state = _State(self)
            setattr(opti, _STATE, state)
        return state

    def _state(self, opti: ca.Opti) -> _State:
        state = self._own_state(opti)
        if state.settings is not None and state.settings.as_ipopt and not self._answers_to(IPOPT):
            state = _State(self)  # The name has gone back to Ipopt, and the problem with it.
        return state

    def _when_chosen(self, ours: Method) -> Method:
        def method(native: Method, opti: ca.Opti, *arguments: Any) -> Any:
            state = self._state(opti)
            return native(opti, *arguments) if state.settings is None else ours(opti, state, *arguments)

        return method

    def _choose(self, native: Method, opti: ca.Opti, *arguments: Any) -> None:
        settings = read_opti_settings(*arguments) if arguments and self._answers_to(arguments[0]) else None
        if settings is None:
            native(opti, *arguments)
        elif settings.as_ipopt:
            try:
                native(opti, *arguments)  # For the time when Ipopt has its name back.
            except NotImplementedError:  # A value that only Python can hold, such as a Path.
                native(opti, IPOPT)
        else:
            native(opti, NAME)
        state = self._own_state(opti)
        state.settings, state.built, state.stats = settings, None, None

    def _copy(self, native: Method, opti: ca.Opti) -> ca.Opti:
        duplicate = native(opti)
        setattr(duplicate, _STATE, replace(self._state(opti)))
        return duplicate

    def _alias(self, native: Method, opti: ca.Opti, *arguments: Any) -> ca.Opti:
        """CasADi gives `copy.copy` a second handle on the same problem, so the state is shared too."""
        handle = native(opti, *arguments)
        setattr(handle, _STATE, self._own_state(opti))
        return handle

    def _describe(self, native: Method, opti: ca.Opti, *arguments: Any) -> str:
        text, state = native(opti, *arguments), self._state(opti)
        head, called, tail = text.partition("was called: ")
        if state.settings is None or not called:
            return text
        return head + called + _return_status(state) + tail[tail.find("\n") :]


class Solution(ca.OptiSol):
    """Answers from a frozen copy of the problem, because CasADi's class cannot be built from Python."""

    def __init__(self, frozen: ca.Opti) -> None:
        self._frozen = frozen

    def value(self, *arguments: Any) -> Any:
        return self._frozen.value(*arguments)

    def value_variables(self) -> list[ca.MX]:
        return self._frozen.value_variables()

    def value_parameters(self) -> list[ca.MX]:
        return self._frozen.value_parameters()

    def stats(self) -> dict[str, Any]:
        return _stats(vars(self._frozen)[_STATE])

    @property
    def opti(self) -> ca.Opti:
        return self._frozen

    def type_name(self) -> str:
        return "OptiSol"

    def disp(self, *arguments: Any) -> None:
        print(self, end="")

    def __str__(self) -> str:
        return str(self._frozen)

    def __repr__(self) -> str:
        return f"OptiSol({self})"

    def __copy__(self) -> Solution:
        return Solution(self._frozen)

    def __deepcopy__(self, memo: object = None) -> Solution:
        return Solution(self._frozen)

    def str(self, *arguments: Any) -> Any:
        return self._frozen.str(*arguments)


def _set_callback(native: Method, opti: ca.Opti, *callback: Any) -> None:
    native(opti, *callback)
    setattr(opti, _CALLBACK, callback[0] if callback else None)


def _callback(opti: ca.Opti) -> ca.OptiCallback | None:
    """`_cb` is where CasADi keeps a callback that was set before the registration."""
    return vars(opti).get(_CALLBACK, vars(opti).get("_cb"))


@contextmanager
def _baked(opti: ca.Opti, state: _State) -> Iterator[ca.OptiAdvanced]:
    """A handle on the problem itself, where `opti.advanced` is a copy. Making one unsets the callback."""
    callback = _callback(opti)
    handle = ca.OptiAdvanced(opti)
    try:
        if handle.problem_dirty():
            state.built = None
            handle.bake()
        yield handle
    finally:
        if callback is not None and _callback(opti) is callback:
            handle.callback_class(callback)


def _solve(opti: ca.Opti, state: _State, accept_limit: bool) -> Solution:
    assert state.settings is not None
    with _baked(opti, state) as handle:
        # CasADi's mark must stay set under Ipopt's name, so that it builds Ipopt when the name goes back.
        keeps_mark = state.settings.as_ipopt
        parts = [handle.x, handle.p, handle.f, handle.g] if keeps_mark else []
        if state.built is None or (_differ(parts, state.parts) if keeps_mark else handle.solver_dirty()):
            state.built, state.parts = build_solver(handle, state.settings), parts
            handle.mark_solver_dirty(keeps_mark)
        solver, scaling = state.built
        handle.solve_prepare()
        request = handle.arg()
        if scaling.moves_multipliers:  # The only input that Opti leaves unscaled.
            request["lam_g0"] = scaling.scale_multipliers(ca.veccat(*handle.active_values(ca.OPTI_DUAL_G)))
        runner = solver._runner
        with runner.lock:  # Copies of an Opti share the solver.
            try:
                handle.res(solver.call(request, observer=_observer(handle, state, solver, _callback(opti))))
            except BaseException:
                if runner.latest is not None:
                    handle.res(solver.last_solution())
                raise
            finally:
                result = runner.latest
                state.stats = result.stats if result else None
    assert result is not None
    if not (result.status.success or (accept_limit and result.status.limited)):
        raise RuntimeError(
            f"lrambo: Solver failed: return_status is '{result.status.value}'. {result.message}\n"
            "Read the best point with opti.debug.value, and the constraints that it violates with "
            "opti.debug.show_infeasibilities."
        )
    frozen = ca.Opti.copy(opti)
    setattr(frozen, _STATE, replace(state))
    return Solution(frozen)


def _differ(parts: Sequence[ca.MX], earlier: Sequence[ca.MX]) -> bool:
    return list(map(hash, parts)) != list(map(hash, earlier))


def _observer(
    handle: ca.OptiAdvanced, state: _State, solver: Solver, callback: ca.OptiCallback | None
) -> Observer | None:
    if callback is None:
        return None

    def observe(iteration: int, point: Point) -> bool:
        handle.res({"x": ca.DM(point.x.tolist()), "lam_g": ca.DM(point.lam_g.tolist())})
        state.stats = solver.stats()
        callback.call(iteration)
        return False

    return observe


def _stats(state: _State) -> dict[str, Any]:
    if state.stats is None:
        raise InputError("lrambo: there are no statistics, because the problem has not been solved yet.")
    return copy.deepcopy(state.stats)


def _return_status(state: _State) -> str:
    return "unknown" if state.stats is None else state.stats["return_status"]


def _to_function(opti: ca.Opti, state: _State, *arguments: Any) -> ca.Function:
    assert state.settings is not None
    with _baked(opti, state) as handle:
        function = opti_function.to_function(handle, state.settings, *arguments)
        if state.settings.as_ipopt:
            function._with_ipopt = partial(
                inspect.unwrap(ca.Opti.to_function), handle.baked_copy(), *arguments
            )
        return function


def _show_infeasibilities(opti: ca.OptiAdvanced, state: _State, *arguments: Any) -> None:
    print(infeasibility_report(opti, *arguments))
