"""The stored form of a solver: its definition, without the memory and the results of earlier calls."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from typing import Any

import casadi as ca

from .._native.parts import parts_of
from .derivatives import SIGNATURES
from .model import Model
from .settings import Settings, read_settings

FORMAT_VERSION = 1


def pack(name: str, model: Model, settings: Settings) -> dict[str, Any]:
    for function in (model.oracle, settings.iteration_callback, *map(settings.given.get, SIGNATURES)):
        if function is not None and not function.is_null():
            require_storable(function)
    return {
        "version": FORMAT_VERSION,
        "name": name,
        "oracle": model.oracle.serialize(),
        "p_sparsity": model.p_sparsity.serialize(),
        "options": settings.given,
    }


def unpack(state: dict[str, Any]) -> tuple[str, Model, Settings]:
    require_version(state)
    model = Model(ca.Function.deserialize(state["oracle"]), ca.Sparsity.deserialize(state["p_sparsity"]))
    return state["name"], model, read_settings(state["options"])


def require_version(state: dict[str, Any]) -> None:
    version = state.get("version")
    if version != FORMAT_VERSION:
        raise pickle.UnpicklingError(
            f"lrambo: the solver was stored in format version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Load it with the release that wrote it, or a later one."
        )


def require_storable(function: ca.Function, apart_from: Sequence[ca.Function] = ()) -> None:
    """CasADi writes a Python Callback without complaint, and then cannot read it."""
    excused = set(map(hash, apart_from))
    for part in parts_of(function):
        if part.class_name() == "CallbackInternal" and hash(part) not in excused:
            raise pickle.PicklingError(
                f"lrambo: this solver cannot be pickled, because '{part.name()}' in it runs in Python. "
                "Build the solver in the process that uses it."
            )
