"""Which options go together. One that the chosen method would not act on is refused, never ignored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

STORED_JACOBIAN_METHODS = ("zedisdead", "rangespace", "nullspace")
DENSE_HESSIANS = ("sr1", "bfgs")
QUASI_NEWTON_OPTIONS = ("memory", "initial_gamma")
SEMINORMAL_OPTIONS = ("mixed_update", "cholesky_update")

# What Algorithm 5 prescribes, and what its published runs vary.
THESIS_FIXES = {
    "kkt": "seminormal",
    "hessian": "lsr1",
    "merit": "augmented_lagrangian",
    "line_search": "shaz",
    "mixed_update": "columnwise",
    "scaling": "none",
}
THESIS_DEFAULTS = {"memory": 4, "initial_gamma": "one"}


def combine(given: Mapping[str, Any]) -> dict[str, Any]:
    """Add to valid, explicit options whatever they imply. Raises ValueError if they contradict each other."""
    values = {name: value for name, value in given.items() if value != "auto"}
    if values.get("preset") == "thesis":
        values = _with_thesis(values)
    _settle_seminormal_options(values)
    kkt = values.get("kkt", "auto")
    if "jacobian_update" in values and kkt not in STORED_JACOBIAN_METHODS:
        raise ValueError(
            f"lrambo: jacobian_update has no effect with kkt={kkt}, which offers no choice of it. "
            f"Set kkt to one of {', '.join(STORED_JACOBIAN_METHODS)}, or leave jacobian_update out."
        )
    _settle_dense_hessian(values)
    _settle_direct_options(values)
    return values


def _settle_direct_options(values: dict[str, Any]) -> None:
    """An exact Hessian and a barrier start need a factor of the KKT matrix."""
    for name, value in (("hessian", "exact"), ("barrier_start", "yes")):
        if values.get(name) == value and values.setdefault("kkt", "direct") != "direct":
            raise ValueError(
                f"lrambo: {name}={value} does not go with kkt={values['kkt']}, which does not factor the KKT "
                f"matrix. Set kkt=direct, or leave {name} out."
            )
    named = [name for name in QUASI_NEWTON_OPTIONS if name in values]
    if named and values.get("hessian") == "exact":
        raise ValueError(
            f"lrambo: {named[0]} has no effect with hessian=exact, which is not a quasi-Newton model. "
            f"Set hessian=lsr1, or leave {named[0]} out."
        )
    if named or values.get("kkt", "direct") != "direct":
        values.setdefault("hessian", "lsr1")


def _with_thesis(values: dict[str, Any]) -> dict[str, Any]:
    for name, fixed in THESIS_FIXES.items():
        if values.get(name, fixed) != fixed:
            raise ValueError(
                f"lrambo: {name}={values[name]} contradicts preset=thesis, which is Algorithm 5 with "
                f"{name}={fixed}. Leave one of the two out."
            )
    return THESIS_DEFAULTS | THESIS_FIXES | values


def _settle_seminormal_options(values: dict[str, Any]) -> None:
    for name in SEMINORMAL_OPTIONS:
        if name in values and values.setdefault("kkt", "seminormal") != "seminormal":
            raise ValueError(
                f"lrambo: {name} has no effect with kkt={values['kkt']}, because it updates what only the "
                f"semi-normal step stores. Set kkt=seminormal, or leave {name} out."
            )


def _settle_dense_hessian(values: dict[str, Any]) -> None:
    hessian = values.get("hessian")
    if hessian not in DENSE_HESSIANS:
        return
    if "memory" in values:
        raise ValueError(
            f"lrambo: memory has no effect with hessian={hessian}, which is dense and keeps no pairs. "
            "Set hessian to lsr1 or lbfgs, or leave memory out."
        )
    if values.setdefault("kkt", "direct") == "seminormal":
        raise ValueError(
            f"lrambo: hessian={hessian} does not go with kkt=seminormal, whose step is built from the pairs "
            "of a limited-memory Hessian. Set hessian to lsr1 or lbfgs, or choose another kkt."
        )
