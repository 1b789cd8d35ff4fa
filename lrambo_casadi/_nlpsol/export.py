"""`generate`: the arguments that CasADi's method takes, and the files that they ask for."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from .._engine.records import Sizing
from .._problem.kernel import pass_on_interrupt
from .._runtime.export import Exported, export
from .._runtime.generation import NoCode
from .._runtime.problem import Problem
from .errors import InputError
from .runner import Runner

HEADER = "with_header"


def symbols_of(runner: Runner) -> tuple[list[ca.MX], list[ca.MX]]:
    """For the inputs and the outputs of nlpsol."""
    x, _, g, _, _, p = runner.sparsities
    inputs = [ca.MX.sym("input", each) for each in (x, p, x, x, g, g, x, g)]
    return inputs, [ca.MX.sym("output", each) for each in runner.sparsities]


def generate(function: Exported, runner: Runner, *arguments: Any) -> str:
    path, options = _read_arguments(function.name, arguments)
    settings, method = runner.settings, runner.settings.method
    sizing = runner.sizing or Sizing(np.ones(runner.nlp.nnz_in(0)))
    try:
        if settings.iteration_callback is not None and not settings.iteration_callback.is_null():
            raise NoCode("it has an 'iteration_callback'")
        calc_lam_p = bool(settings.calc_lam_p)
        problem = Problem(runner.split_model(), calc_lam_p, method.own_differentiation)
        source, header = export(function, problem, method, sizing, calc_lam_p, settings.error_on_fail)
    except NoCode as obstacle:
        raise InputError(f"lrambo: no C code can be generated for '{function.name}': {obstacle}.") from None
    except RuntimeError as error:
        pass_on_interrupt(error)
        raise InputError(
            f"lrambo: no C code can be generated for '{function.name}': CasADi cannot differentiate it twice."
        ) from error
    path.write_text(source, encoding="utf-8")
    if options.get(HEADER):
        path.with_suffix(".h").write_text(header, encoding="utf-8")
    return str(path)


def _read_arguments(name: str, arguments: tuple[Any, ...]) -> tuple[Path, Mapping[str, Any]]:
    options: Mapping[str, Any] = {}
    if arguments and isinstance(arguments[-1], Mapping):
        options, arguments = arguments[-1], arguments[:-1]
    if len(arguments) > 1 or not all(isinstance(each, str | os.PathLike) for each in arguments):
        raise InputError("lrambo: generate takes the name of a file, a dict of options, or both.")
    for key, value in options.items():
        if key != HEADER and value is not False:
            raise InputError(f"lrambo: generate has no option '{key}'. Its only option is '{HEADER}'.")
    path = Path(arguments[0] if arguments else name)
    if path.suffix not in ("", ".c"):
        raise InputError(f"lrambo: generate writes C, so the name '{path}' must end in '.c'.")
    return path.with_suffix(".c"), options
