"""Turns the options of a Pyomo script, in lrambo's names or Ipopt's, into checked settings."""

from __future__ import annotations

import difflib
import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from lrambo_casadi._options.declaration import DECLARATIONS, Options, parse_options
from lrambo_casadi._options.ipopt import map_ipopt_options

from .ipopt_names import IPOPT_NAMES

# Pyomo's mark for an option that it would pass to Ipopt in a file.
FILE_PREFIX = "OF_"
# The first two belong to Ipopt's executable, and the third to the `pyomo` command.
ALIASES = {"maxit": "max_iter", "outlev": "print_level", "timelimit": "max_wall_time"}
# Pyomo stores the name of the executable among the options.
BOOKKEEPING = "solver"
# How alike, from 0 to 1, an unknown name and one of Ipopt's must be for a suggestion.
SIMILARITY = 0.8

logger = logging.getLogger("pyomo.solvers.lrambo")


@dataclass(frozen=True)
class Settings:
    options: Options
    user_scaling: bool
    warm_start: bool
    output_file: str | None


def read_settings(given: Iterable[tuple[str, Any]], time_limit: float | None, scale_model: bool) -> Settings:
    """Later pairs override earlier ones, and None unsets. Raises ValueError for a bad name or value."""
    named: dict[str, Any] = {}
    for spelling, value in given:
        name = str(spelling).removeprefix(FILE_PREFIX)
        name = ALIASES.get(name, name)
        named.pop(name, None)
        if value is not None and name != BOOKKEEPING:
            named[name] = value
    output_file = named.pop("output_file", None)
    warm_start = str(named.get("warm_start_init_point")) != "no"
    if not warm_start:
        del named["warm_start_init_point"]
    options, unused = _parse(named)
    if options.keep_memory:
        # Each solve translates the model anew, so there is no earlier call to remember.
        unused.append("keep_memory")
    if unused:
        logger.warning("lrambo ignores these options, which have no meaning here: %s.", ", ".join(unused))
    if time_limit is not None:
        options = replace(options, max_wall_time=min(options.max_wall_time, time_limit))
    user_scaling = scale_model or named.get("nlp_scaling_method") == "user-scaling"
    return Settings(options, user_scaling, warm_start, output_file)


def _parse(named: dict[str, Any]) -> tuple[Options, list[str]]:
    if float(named.get("obj_scaling_factor", 1)) < 0:
        raise ValueError(
            "lrambo: a negative obj_scaling_factor is not supported. Change the objective's sense."
        )
    ours: dict[str, object] = {}
    unused: list[str] = []
    for name, value in named.items():
        if name in IPOPT_NAMES:
            mapped, meaningless = map_ipopt_options({name: value}, named)
            ours.update(mapped)
            unused += meaningless
        else:
            _check_not_misspelt_ipopt_name(name)
            ours[name] = value
    return parse_options(ours), unused


def _check_not_misspelt_ipopt_name(name: str) -> None:
    """`parse_options` suggests only lrambo's own names."""
    if name in DECLARATIONS:
        return
    close = difflib.get_close_matches(name.lower(), IPOPT_NAMES | set(DECLARATIONS), n=1, cutoff=SIMILARITY)
    if close:
        raise ValueError(f"lrambo: unknown option '{name}'. Did you mean '{close[0]}'?")
