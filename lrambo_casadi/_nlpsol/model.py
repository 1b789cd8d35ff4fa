"""Read each form of `nlp` into one Function (x, p) -> (f, g)."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from .errors import InputError
from .library import load_library

INPUTS = ["x", "p"]
OUTPUTS = ["f", "g"]


@dataclass(frozen=True)
class Model:
    """`oracle` has the user's shapes, except that an empty p may be 0 by 1 there."""

    oracle: ca.Function
    p_sparsity: ca.Sparsity

    def output_sparsities(self) -> list[ca.Sparsity]:
        x, g = self.oracle.sparsity_in(0), self.oracle.sparsity_out(1)
        return [x, ca.Sparsity.scalar(), g, x, g, self.p_sparsity]

    def on_columns(self, expand: bool = False) -> ca.Function:
        """The SX or MX Function on dense columns that the engine takes: the oracle, where that is one."""
        oracle = self.oracle
        scalar_graph = oracle.is_a("SXFunction")
        inputs = [oracle.sparsity_in(0), oracle.sparsity_in(1)]
        fits = all(each.is_dense() and each.size2() == 1 for each in [*inputs, oracle.sparsity_out(1)])
        if not (fits and (scalar_graph or oracle.is_a("MXFunction"))):
            kind = ca.SX if scalar_graph else ca.MX
            columns = [kind.sym(name, each.nnz()) for name, each in zip(INPUTS, inputs, strict=True)]
            f, g = oracle.call([kind(each, column) for each, column in zip(inputs, columns, strict=True)])
            oracle = ca.Function("nlp", columns, [f, ca.reshape(g, g.numel(), 1)], INPUTS, OUTPUTS)
        return oracle.expand() if expand and not scalar_graph else oracle


def read_model(nlp: Any, oracle_options: Mapping[str, Any]) -> Model:
    if isinstance(nlp, ca.NlpBuilder):
        nlp = {"x": ca.vertcat(*nlp.x), "f": nlp.f, "g": ca.vertcat(*nlp.g)}
    if isinstance(nlp, Mapping):
        model = _read_expressions(nlp, oracle_options)
    elif isinstance(nlp, ca.Function):
        model = _read_function(nlp)
    elif isinstance(nlp, (str, os.PathLike, ca.Importer)):
        model = _read_function(load_library(nlp))
    else:
        raise InputError(
            "lrambo: 'nlp' must be a dict of expressions, a Function, an NlpBuilder, an Importer "
            f"or the name of a shared library, not {type(nlp).__name__}."
        )
    _check_shapes(model.oracle)
    return model


def _read_expressions(nlp: Mapping[str, Any], oracle_options: Mapping[str, Any]) -> Model:
    for key in nlp:
        if key not in INPUTS + OUTPUTS:
            raise InputError(f"lrambo: 'nlp' has no field {key!r}. The fields are x, p, f and g.")
    x = _expression(nlp, "x", (ca.SX, ca.MX))
    kind = type(x)
    found = (_expression(nlp, key, (kind, ca.DM)) if key in nlp else kind(0, 0) for key in "pfg")
    p, f, g = (each if isinstance(each, kind) else kind(each) for each in found)
    p_sparsity = p.sparsity()
    if p.is_empty():
        p = kind.zeros(0, 1)
    for key, symbols in zip(INPUTS, (x, p), strict=True):
        if not symbols.is_valid_input():
            raise InputError(f"lrambo: '{key}' must consist of symbols only.")
    outputs = [kind.zeros(1, 1) if f.is_empty() else f, kind.zeros(0, 1) if g.is_empty() else g]
    oracle = ca.Function("nlp", [x, p], outputs, INPUTS, OUTPUTS, {**oracle_options, "allow_free": True})
    return Model(oracle, p_sparsity)


def _expression(nlp: Mapping[str, Any], key: str, kinds: tuple[type, ...]) -> Any:
    value = nlp[key] if key in nlp else ca.DM()
    if not isinstance(value, kinds):
        try:
            value = ca.vertcat(value)  # Converts numbers, arrays and the structures of casadi.tools.
        except NotImplementedError:
            hint = " Join a list with vertcat(*items)." if isinstance(value, (list, tuple)) else ""
            raise InputError(
                f"lrambo: '{key}' is a {type(value).__name__}, not an expression.{hint}"
            ) from None
    if isinstance(value, kinds):
        return value
    if key == "x":
        raise InputError("lrambo: 'nlp' needs a field 'x' that holds SX or MX symbols.")
    raise InputError(f"lrambo: '{key}' is {type(value).__name__}, but 'x' is {kinds[0].__name__}.")


def _read_function(oracle: ca.Function) -> Model:
    if oracle.name_in() != INPUTS or oracle.name_out() != OUTPUTS:
        raise InputError(f"lrambo: an 'nlp' Function must map (x, p) to (f, g) by those names; got {oracle}.")
    return Model(oracle, oracle.sparsity_in(1))


def _check_shapes(oracle: ca.Function) -> None:
    if oracle.has_free():
        free = ", ".join(oracle.get_free())
        raise InputError(f"lrambo: the symbols {free} are free: they are in neither 'x' nor 'p'.")
    f = oracle.sparsity_out(0)
    if not f.is_scalar(True):
        raise InputError(f"lrambo: expected a dense scalar 'f', but got {f.dim(True)}.")
    for key, sparsity in (("x", oracle.sparsity_in(0)), ("g", oracle.sparsity_out(1))):
        if not (sparsity.is_dense() and (sparsity.is_vector() or sparsity.is_empty())):
            raise InputError(f"lrambo: expected a dense vector '{key}', but got {sparsity.dim(True)}.")
