"""Which solvers take part, and the nlpsol options of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._nlpsol.errors import InputError
from .._nlpsol.settings import NAME, NLPSOL_OPTIONS, nest
from .._options.declaration import DECLARATIONS, Options
from .._options.ipopt import SAME_NAME
from .._options.ipopt_table import SAME, TRANSLATED, names_with
from .._options.names import IPOPT

Solvers = Sequence[str] | Mapping[str, Mapping[str, Any] | tuple[str, Mapping[str, Any]]]

IPOPT_LBFGS = "ipopt-lbfgs"
DEFAULT_SOLVERS = (NAME, IPOPT, IPOPT_LBFGS)
OURS_ALONE = DECLARATIONS.keys() - SAME_NAME
HONOURED = names_with(SAME, TRANSLATED)
# In the output file, lrambo and Ipopt would write over each other.
TO_TRANSLATE = names_with(TRANSLATED) - {"output_file"}


@dataclass(frozen=True)
class Contender:
    """`options` are nested. With `scaled`, the solver sees the model under the user's own scaling."""

    label: str
    plugin: str
    options: dict[str, Any]
    scaled: bool

    @property
    def sense(self) -> float:
        """-1 if the options make it maximise. A bad factor is left for the solver to refuse."""
        block = self.options.get(self.plugin) if self.plugin in (NAME, IPOPT) else None
        return -1.0 if str((block or {}).get("obj_scaling_factor")).startswith("-") else 1.0


def read_contenders(
    solvers: Solvers | None, options: Mapping[str, Any] | None, time_limit: float, *, opti: bool, warm: bool
) -> list[Contender]:
    """A solver's own options win over the common `options`, and those over the defaults."""
    contenders = []
    for label, (name, own) in _entries(DEFAULT_SOLVERS if solvers is None else solvers).items():
        plugin = IPOPT if name == IPOPT_LBFGS else name
        merged = _defaults(name, time_limit, opti, warm)
        user_scaling = False
        for layer in (_common(nest(options or {})), _own(nest(own), plugin)):
            ipopt_options = layer.get(IPOPT, {})
            if "nlp_scaling_method" in ipopt_options:
                user_scaling = ipopt_options["nlp_scaling_method"] == "user-scaling"
                if user_scaling:  # CasADi cannot pass factors to Ipopt, so it gets the scaled model.
                    ipopt_options["nlp_scaling_method"] = "none"
            merged = _merge(merged, _for_plugin(layer, plugin))
        contenders.append(Contender(label, plugin, merged, scaled=opti or user_scaling))
    return contenders


def _entries(solvers: Solvers) -> dict[str, tuple[str, Mapping[str, Any]]]:
    """From each label to a solver's name and its own options."""
    if isinstance(solvers, str) or not isinstance(solvers, (Sequence, Mapping)) or not solvers:
        raise InputError(f"lrambo: 'solvers' must be a list of names or a dict, not {solvers!r}.")
    entries = {}
    for label in solvers:
        if not isinstance(label, str):
            raise InputError(f"lrambo: 'solvers' holds {label!r}, not a name. To give options, use a dict.")
        if label in entries:
            raise InputError(f"lrambo: 'solvers' names '{label}' twice. To give labels, use a dict.")
        match solvers[label] if isinstance(solvers, Mapping) else {}:
            case Mapping() as own:
                entries[label] = (label, own)
            case (str() as name, Mapping() as own):
                entries[label] = (name, own)
            case other:
                raise InputError(
                    f"lrambo: solvers['{label}'] must be a dict of options or a pair (name, options), "
                    f"not {other!r}."
                )
    return entries


def _defaults(name: str, time_limit: float, opti: bool, warm: bool) -> dict[str, Any]:
    own: dict[str, Any] = {"tol": Options.tol, "print_level": 0, "max_wall_time": time_limit}
    generic = {"print_time": False, "error_on_fail": False, "calc_lam_p": False}
    if name == NAME:
        return {**generic, "detect_simple_bounds": opti, NAME: own}
    if name not in (IPOPT, IPOPT_LBFGS):
        return generic
    own["sb"] = "yes"
    if name == IPOPT_LBFGS:
        own["hessian_approximation"] = "limited-memory"
    if warm:
        own["warm_start_init_point"] = "yes"
    return {**generic, IPOPT: own}


def _common(options: dict[str, Any]) -> dict[str, Any]:
    """A name without a prefix is nlpsol's, else lrambo's alone, else Ipopt's."""
    prefixed = {}
    for name, value in options.items():
        if name in NLPSOL_OPTIONS:
            prefixed[name] = value
        else:
            prefixed[f"{NAME if name in OURS_ALONE else IPOPT}.{name}"] = value
    return _nest_blocks(prefixed)


def _own(options: dict[str, Any], plugin: str) -> dict[str, Any]:
    """A name without a prefix is nlpsol's, or else this solver's."""
    if plugin not in (NAME, IPOPT):
        return options
    prefixed = {}
    for name, value in options.items():
        owner = IPOPT if name in HONOURED else plugin
        prefixed[name if name in NLPSOL_OPTIONS else f"{owner}.{name}"] = value
    return _nest_blocks(prefixed)


def _nest_blocks(options: dict[str, Any]) -> dict[str, Any]:
    for name in (NAME, IPOPT):
        if not isinstance(options.get(name, {}), Mapping):
            raise InputError(f"lrambo: option '{name}' must be a dict, not {options[name]!r}.")
    return nest(options)


def _for_plugin(layer: dict[str, Any], plugin: str) -> dict[str, Any]:
    """Without the other solvers' options, except that lrambo reads those of Ipopt that have a meaning."""
    kept = {name: value for name, value in layer.items() if name == plugin or name not in (NAME, IPOPT)}
    if plugin == NAME:
        theirs = layer.get(IPOPT, {})
        kept[NAME] = {name: theirs[name] for name in theirs if name in SAME_NAME} | layer.get(NAME, {})
        kept[IPOPT] = {name: theirs[name] for name in theirs if name in TO_TRANSLATE}
    return kept


def _merge(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    return first | {
        name: _merge(first[name], value) if _both_dicts(first.get(name), value) else value
        for name, value in second.items()
    }


def _both_dicts(first: object, second: object) -> bool:
    return isinstance(first, dict) and isinstance(second, dict)
