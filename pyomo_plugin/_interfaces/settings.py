"""Turns the options of a Pyomo script, in lrambo's names or Ipopt's, into checked settings."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from lrambo_casadi._options.declaration import DECLARATIONS, Options, parse_options
from lrambo_casadi._options.ipopt import (
    ALIASES,
    IpoptRequest,
    not_yet_announced,
    read_ipopt_options,
    suggestion,
)
from lrambo_casadi._options.ipopt_file import file_options
from lrambo_casadi._options.ipopt_table import is_ipopt_option

# Pyomo's mark for an option that it would pass to Ipopt in a file.
FILE_PREFIX = "OF_"
# The `pyomo` command has a name of its own for the time limit.
SPELLINGS = ALIASES | {"timelimit": "max_wall_time"}
# Pyomo stores the name of the executable among the options.
BOOKKEEPING = "solver"

logger = logging.getLogger("pyomo.solvers.lrambo")


@dataclass(frozen=True)
class Settings:
    options: Options
    ipopt: IpoptRequest
    user_scaling: bool
    as_ipopt: bool


def read_settings(
    given: Iterable[tuple[str, Any]],
    time_limit: float | None,
    scale_model: bool,
    *,
    as_ipopt: bool = False,
    read_default_file: bool = False,
) -> Settings:
    """Later pairs override earlier ones, and None unsets. Raises ValueError for a bad name or value."""
    named = _by_name(given)
    # Ipopt's executable lets the file win over its command line.
    named |= file_options(named, read_default_file, logger.warning)
    own = {name: value for name, value in named.items() if not is_ipopt_option(name)}
    for name in own.keys() - DECLARATIONS.keys():
        # `parse_options` would suggest only lrambo's own names.
        if hint := suggestion(name, DECLARATIONS):
            raise ValueError(f"lrambo: unknown option '{name}'.{hint}")
    theirs = {name: value for name, value in named.items() if name not in own}
    ipopt = read_ipopt_options(theirs, own, as_ipopt=as_ipopt)
    options = parse_options(ipopt.mapped | own)
    # A solve depends on the model alone, and not on the solves before it.
    unused = ipopt.ignored + (["keep_memory"] if options.keep_memory else [])
    if fresh := not_yet_announced(unused):
        logger.warning("lrambo ignores these options, which have no meaning here: %s.", ", ".join(fresh))
    if time_limit is not None:
        options = replace(options, max_wall_time=min(options.max_wall_time, time_limit))
    return Settings(options, ipopt, scale_model or ipopt.user_scaling, as_ipopt)


def _by_name(given: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for spelling, value in given:
        name = str(spelling).removeprefix(FILE_PREFIX)
        if is_ipopt_option(name.lower()):
            name = name.lower()
        name = SPELLINGS.get(name, name)
        named.pop(name, None)
        if value is not None and name != BOOKKEEPING:
            named[name] = value
    return named
