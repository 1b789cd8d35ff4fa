"""Sort the option dict of nlpsol, nested or dotted, by who acts on each entry."""

from __future__ import annotations

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

import casadi as ca
import numpy as np

from .._options.declaration import DECLARATIONS, Options, parse_options
from .._options.ipopt import (
    FOR_HOSTS,
    IpoptRequest,
    not_yet_announced,
    read_ipopt_options,
    suggestion,
)
from .._options.ipopt_file import file_options
from .._options.ipopt_table import NUMERIC_OPTIONS, is_ipopt_option
from .._options.names import IPOPT, NAME
from .._stand_in.output_file import OutputFile, requested_output_file
from .errors import InputError

# Among Ipopt's options, the block of those for its restoration phase.
RESTORATION = "resto"

_SWITCH = ((bool, np.bool_, numbers.Integral), "True or False")
_DICT = (Mapping, "a dict")
_FUNCTION = (ca.Function, "a casadi.Function")
_FLAGS = ((list, tuple, np.ndarray), "a list of True and False")
# The front acts on these.
_TYPES: dict[str, tuple[Any, str]] = {
    NAME: _DICT,
    IPOPT: _DICT,
    "bound_consistency": _SWITCH,
    "calc_lam_p": _SWITCH,
    "calc_multipliers": _SWITCH,
    "common_options": _DICT,
    "detect_simple_bounds": _SWITCH,
    "discrete": _FLAGS,
    "equality": _FLAGS,
    "error_on_fail": _SWITCH,
    "expand": _SWITCH,
    "grad_f": _FUNCTION,
    "hess_lag": _FUNCTION,
    "iteration_callback": _FUNCTION,
    "iteration_callback_ignore_errors": _SWITCH,
    "iteration_callback_step": (numbers.Integral, "a whole number"),
    "jac_g": _FUNCTION,
    "min_lam": (numbers.Real, "a number"),
    "oracle_options": _DICT,
    "print_time": _SWITCH,
    "sens_linsol": (str, "the name of a linear solver"),
    "sens_linsol_options": _DICT,
    "warn_initial_bounds": _SWITCH,
}
# CasADi acts on these, in the functions that evaluate the model.
_FOR_MODEL = frozenset((
    "ad_weight", "ad_weight_sp", "compiler", "jit", "jit_cleanup", "jit_name", "jit_options",
    "jit_serialize", "jit_temp_suffix",
))  # fmt: skip
# CasADi acts on these, in the solver as a Function.
_FOR_SOLVER = frozenset((
    "cache", "custom_jacobian", "der_options", "derivative_of", "dump_dir", "dump_format", "dump_in",
    "dump_out", "enable_fd", "enable_forward", "enable_jacobian", "enable_reverse", "fd_method",
    "fd_options", "forward_options", "gather_stats", "inputs_check", "is_diff_in", "is_diff_out",
    "jac_penalty", "jacobian_options", "max_io", "max_num_dir", "print_canonical", "print_in", "print_out",
    "regularity_check", "reverse_options", "user_data", "verbose",
))  # fmt: skip
# Either value gives the same results here: f, g, the multipliers and the times are always there and exact.
_ALWAYS_MET = frozenset((
    "calc_f", "calc_g", "calc_lam_x", "clip_inactive_lam", "ignore_check_vec", "inactive_lam_strategy",
    "inactive_lam_value", "never_inline", "no_nlp_grad", "postpone_expand", "record_time",
    "sens_force_equality", "show_eval_warnings",
))  # fmt: skip
# Valid for Ipopt, so they must not stop a script; a warning names those that ask for something.
_UNUSED = frozenset((
    "always_inline", "codegen_options", "con_integer_md", "con_numeric_md", "con_string_md",
    "convexify_margin", "convexify_strategy", "dump", "eval_errors_fatal", "external_transform",
    "input_scheme", "max_iter_eig", "monitor", "nonlinear_variables", "output_scheme",
    "pass_nonlinear_variables", "post_expand", "post_expand_options", "specific_options", "var_integer_md",
    "var_numeric_md", "var_string_md", "verbose_init",
))  # fmt: skip
NLPSOL_OPTIONS = _TYPES.keys() | _FOR_MODEL | _FOR_SOLVER | _ALWAYS_MET | _UNUSED


@dataclass(frozen=True)
class Settings:
    """Checked options. `given` holds those in use, nested: reading it again gives the same settings."""

    given: dict[str, Any]
    method: Options
    for_model: dict[str, Any]
    for_solver: dict[str, Any]
    ipopt: IpoptRequest
    output_file: OutputFile | None
    as_ipopt: bool
    # The generic options that bear on Ipopt's work, should it be given the same solve.
    for_ipopt: dict[str, Any]
    print_time: bool
    bound_consistency: bool = False
    calc_lam_p: bool = True
    detect_simple_bounds: bool = False
    error_on_fail: bool = False
    expand: bool = False
    iteration_callback: ca.Function | None = None
    iteration_callback_ignore_errors: bool = False
    iteration_callback_step: int = 1
    min_lam: float = 0.0
    oracle_options: dict[str, Any] = field(default_factory=dict)
    sens_linsol: str = "qr"
    sens_linsol_options: dict[str, Any] = field(default_factory=dict)
    warn_initial_bounds: bool = False

    @property
    def sense(self) -> float:
        """-1 in a maximisation, where it is the lower bounds that have positive multipliers."""
        return math.copysign(1.0, self.method.obj_scaling_factor)

    def check_sizes(self, variables: int, rows: int) -> None:
        for name, size in (("discrete", variables), ("equality", rows)):
            length = len(self.given.get(name, ()))
            if length not in (0, size):
                raise InputError(f"lrambo: option '{name}' must have {size} entries, not {length}.")


def read_settings(options: Mapping[str, Any], as_ipopt: bool = False) -> Settings:
    given = nest(options)
    for name, value in given.items():
        _check(name, value)
    try:
        ipopt = _read_ipopt(given.pop(IPOPT, {}), given.get(NAME, {}), as_ipopt)
        given[NAME] = ipopt.mapped | given.get(NAME, {})
        method = parse_options(given[NAME])
    except ValueError as error:
        raise InputError(str(error)) from None
    unused = [f"{IPOPT}.{name}" for name in ipopt.ignored]
    unused += [name for name in sorted(_UNUSED & given.keys()) if given.pop(name) is not False]
    if fresh := not_yet_announced(unused):
        warn(f"lrambo: these options have no meaning here and are ignored: {', '.join(fresh)}.")

    fields = {name: value for name, value in given.items() if name in Settings.__dataclass_fields__}
    fields.setdefault("print_time", method.print_level > 0)
    if for_host := {name: ipopt.stated[name] for name in FOR_HOSTS if name in ipopt.stated}:
        given[IPOPT] = for_host
    if given.get("calc_multipliers"):
        fields["calc_lam_p"] = True
    for_model = {name: given[name] for name in _FOR_MODEL & given.keys()} | given.get("common_options", {})
    for_solver = {name: given[name] for name in _FOR_SOLVER & given.keys()}
    output_file = requested_output_file(ipopt.stated)
    for_ipopt = for_model | {"detect_simple_bounds": bool(given.get("detect_simple_bounds"))}
    return Settings(given, method, for_model, for_solver, ipopt, output_file, as_ipopt, for_ipopt, **fields)


def _read_ipopt(block: dict[str, Any], own: Mapping[str, Any], as_ipopt: bool) -> IpoptRequest:
    # CasADi takes True and False for numbers.
    given: dict[str, Any] = {
        name: int(value) if isinstance(value, bool) and name in NUMERIC_OPTIONS else value
        for name, value in block.items()
    }
    if isinstance(given.get(RESTORATION), Mapping):
        given |= {f"{RESTORATION}.{name}": value for name, value in given.pop(RESTORATION).items()}
    for name in given:
        if as_ipopt and not is_ipopt_option(name):
            raise ValueError(f"lrambo: No such IPOPT option: '{name}'.{suggestion(name)}")
    # CasADi hands the script's options to Ipopt first, and the file cannot overwrite them.
    return read_ipopt_options(file_options(given, as_ipopt, warn) | given, own, as_ipopt=as_ipopt)


def nest(options: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in which {"a.b": 1} has become {"a": {"b": 1}}. Of two equal names the later one holds."""
    if not isinstance(options, Mapping):
        raise InputError(f"lrambo: options must be a dict, not {type(options).__name__}.")
    nested: dict[str, Any] = {}
    for key, value in options.items():
        name, dot, rest = str(key).partition(".")
        if dot:
            value = {rest: value}
        if isinstance(value, Mapping):
            earlier = nested.get(name)
            value = nest({**earlier, **value} if isinstance(earlier, Mapping) else value)
        if value is not None:
            nested[name] = value
    return nested


def warn(message: str) -> None:
    """Warn at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("lrambo_casadi.", "casadi.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _check(name: str, value: Any) -> None:
    if name not in NLPSOL_OPTIONS:
        close = difflib.get_close_matches(name, [*NLPSOL_OPTIONS, *DECLARATIONS], n=1)
        meant = [f"{NAME}.{each}" if each in DECLARATIONS else each for each in close]
        raise InputError(
            f"lrambo: unknown option '{name}'." + (f" Did you mean '{meant[0]}'?" if meant else "")
        )
    if name in _TYPES and not isinstance(value, _TYPES[name][0]):
        raise InputError(f"lrambo: option '{name}' must be {_TYPES[name][1]}, not {value!r}.")
    if name == "iteration_callback_step" and value < 1:
        raise InputError(f"lrambo: option '{name}' must be at least 1, not {value}.")
    if name == "discrete" and np.any(value):
        first = np.flatnonzero(value)[0]
        raise InputError(f"lrambo: integer variables are not supported, and 'discrete' marks x[{first}].")
