"""Ipopt's options that have a meaning here."""

from __future__ import annotations

from collections.abc import Mapping

from .declaration import keeps_pairs

SAME_NAME = ("tol", "constr_viol_tol", "max_iter", "max_wall_time", "max_cpu_time", "print_level")
RENAMED = {"limited_memory_max_history": "memory"}
SCALING_METHODS = {"none": "none", "gradient-based": "gradient", "user-scaling": "none"}
# What these ask for is always so: there is no banner, and a start with multipliers is warm.
ALWAYS_MET = {"sb": "yes", "warm_start_init_point": "yes", "hessian_approximation": "limited-memory"}


def map_ipopt_options(
    given: Mapping[str, object], own: Mapping[str, object] | None = None
) -> tuple[dict[str, object], list[str]]:
    """Return the same requests under our names, and the names that mean nothing beside our `own`."""
    mapped: dict[str, object] = {}
    unused = []
    for name, value in given.items():
        if name in SAME_NAME or (name in RENAMED and keeps_pairs(own or {})):
            mapped[RENAMED.get(name, name)] = value
        elif name == "nlp_scaling_method" and str(value) in SCALING_METHODS:
            mapped["scaling"] = SCALING_METHODS[str(value)]
        elif ALWAYS_MET.get(name) != str(value):
            unused.append(name)
    return mapped, unused
