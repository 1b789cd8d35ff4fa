"""What a set of Ipopt's options asks of a solve here."""

from __future__ import annotations

import difflib
import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from .declaration import DECLARATIONS, IPOPT_ACCEPTABLE_ITER, MAX_MEMORY, Choice, Count, Switch, keeps_pairs
from .ipopt_table import ENTRIES, IGNORED, NUMERIC_OPTIONS, PATH_OPTIONS, SAME, UNMET, names_with

SAME_NAME = names_with(SAME)
ALIASES = {"maxit": "max_iter", "outlev": "print_level"}
# These are no settings of the method, so the hosts act on them.
FOR_HOSTS = ("warm_start_init_point", "output_file", "file_print_level", "file_append")
# Ipopt holds a solution to these however loose `tol` is.
UNSCALED_DEFAULTS = {"constr_viol_tol": 1e-4, "dual_inf_tol": 1.0, "compl_inf_tol": 1e-4}
IPOPTS_DEFAULTS = {
    "tol": 1e-8,
    "bound_relax_factor": 1e-8,
    "acceptable_iter": IPOPT_ACCEPTABLE_ITER,
}  # where lrambo's own differ
# How alike, from 0 to 1, an unknown name and a known one must be for a suggestion.
SUGGESTION_SIMILARITY = 0.8

_DOMAINS: dict[str, Any] = {
    "hessian_approximation": Choice(("exact", "limited-memory")),
    "nlp_scaling_method": Choice(("none", "user-scaling", "gradient-based", "equilibration-based")),
    "limited_memory_max_history": Count(0),
    "file_print_level": DECLARATIONS["print_level"].metadata["domain"],
    **dict.fromkeys(("warm_start_init_point", "file_append", "suppress_all_output"), Switch()),
    **{name: DECLARATIONS[name].metadata["domain"] for name in SAME_NAME},
}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_announced: set[str] = set()


@dataclass(frozen=True)
class IpoptRequest:
    """`stated` has the checked values under Ipopt's names, and `mapped` those of the method under ours."""

    stated: dict[str, Any] = field(default_factory=dict)
    mapped: dict[str, object] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)

    @property
    def warm_start(self) -> bool:
        return bool(self.stated.get("warm_start_init_point", True))

    @property
    def user_scaling(self) -> bool:
        return self.stated.get("nlp_scaling_method") == "user-scaling"


def read_ipopt_options(
    given: Mapping[str, object], own: Mapping[str, object] | None = None, *, as_ipopt: bool = False
) -> IpoptRequest:
    """`own` are lrambo's options beside these. Raises ValueError for a bad value of an honoured option."""
    own = own or {}
    stated = {ALIASES.get(name, name): read_value(name, value) for name, value in given.items()}
    mapped = {name: value for name, value in stated.items() if name in SAME_NAME}
    ignored = [name for name, value in stated.items() if _is_ignored(name, value)]
    if "nlp_scaling_method" in stated:
        mapped["scaling"] = "none" if stated["nlp_scaling_method"] == "none" else "auto"
    approximation = stated.get("hessian_approximation")
    if approximation == "limited-memory" and "hessian" not in own:
        mapped["hessian"] = "lsr1"
    if "limited_memory_max_history" in stated:
        if approximation != "exact" and keeps_pairs(own) and str(own.get("hessian")).lower() != "exact":
            mapped["memory"] = min(max(stated["limited_memory_max_history"], 1), MAX_MEMORY)
        else:
            ignored.append("limited_memory_max_history")
    if stated.get("suppress_all_output"):
        mapped["print_level"] = stated["file_print_level"] = 0
    if as_ipopt and stated.get("tol", 0.0) > UNSCALED_DEFAULTS["constr_viol_tol"]:
        mapped = UNSCALED_DEFAULTS | mapped
    if stated.get("tol", math.inf) < DECLARATIONS["tol"].default:
        # Packages ask for more digits than there are, and rely on the acceptable ending.
        mapped = {"acceptable_iter": IPOPT_ACCEPTABLE_ITER} | mapped
    if as_ipopt:
        mapped = IPOPTS_DEFAULTS | mapped
    return IpoptRequest(stated, mapped, ignored)


def read_value(name: str, value: object) -> Any:
    """The value as its type, where it is honoured; any other only as far as it can be read."""
    name, read = ALIASES.get(name, name), value
    if name in PATH_OPTIONS:
        if not isinstance(value, (str, os.PathLike)):
            raise ValueError(f"lrambo: option '{name}' must be the name of a file, not {value!r}.")
        return os.fspath(value)
    if name in NUMERIC_OPTIONS and isinstance(value, str):
        with suppress(ValueError):
            read = float(_FORTRAN_EXPONENT.sub("e", value))
    if name not in _DOMAINS:
        return read
    try:
        return _DOMAINS[name].read(read)
    except (KeyError, ValueError, OverflowError):
        raise ValueError(f"lrambo: option '{name}' must be {_DOMAINS[name]}, not {value!r}.") from None


def suggestion(name: str, others: Iterable[str] = ()) -> str:
    """A sentence with the nearest of Ipopt's names and the others, after a space; or nothing."""
    close = difflib.get_close_matches(name.lower(), [*ENTRIES, *others], n=1, cutoff=SUGGESTION_SIMILARITY)
    return f" Did you mean '{close[0]}'?" if close else ""


def not_yet_announced(subjects: Iterable[str]) -> list[str]:
    """Those that no warning of this process has named. From now on they count as named."""
    fresh = [subject for subject in dict.fromkeys(subjects) if subject not in _announced]
    _announced.update(fresh)
    return fresh


def _is_ignored(name: str, value: object) -> bool:
    entry = ENTRIES.get(name)
    if entry is None or entry.treatment is IGNORED:
        return True
    return entry.treatment is UNMET and (value.lower() if isinstance(value, str) else value) != entry.harmless
