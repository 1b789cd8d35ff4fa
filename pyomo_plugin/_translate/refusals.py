"""What a continuous nonlinear program cannot express, and what to do about each."""

from __future__ import annotations

from typing import Any

from pyomo.contrib.solver.common.util import IncompatibleModelError

_DISCRETISE = "Apply TransformationFactory('dae.collocation') or 'dae.finite_difference' first."
_GDP = (
    "part of a disjunction",
    "Fix the indicator variables and apply TransformationFactory('gdp.fix_disjuncts'), or solve with GDPopt.",
)
_SOS = ("an SOS constraint", "Deactivate it, or use a mixed-integer solver.")

# By the name of the component type, so that no optional part of Pyomo has to be imported.
REASONS = {
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "SOSConstraint": _SOS,
    "ISOS": _SOS,
    "Complementarity": (
        "a complementarity condition",
        "Apply TransformationFactory('mpec.simple_nonlinear') first.",
    ),
    "ExternalGreyBoxBlock": (
        "a grey box without an external model",
        "Give it one with set_external_model(), or deactivate it.",
    ),
    "DerivativeVar": ("a derivative that is not discretised", _DISCRETISE),
    "Integral": ("an integral that is not discretised", _DISCRETISE),
    "LogicalConstraint": ("a logical constraint", "Deactivate it, or solve with GDPopt."),
    "Arc": ("an arc that is not expanded", "Apply TransformationFactory('network.expand_arcs') first."),
    "discrete": (
        "a free integer or otherwise discrete variable",
        "Fix it, relax it with TransformationFactory('core.relax_integer_vars'), "
        "or use a mixed-integer solver.",
    ),
}


class UnsupportedModelError(IncompatibleModelError, ValueError):
    """Callers of the contrib interface catch the first base, and those of the legacy one the second."""


def refusal(component: Any, kind: str) -> UnsupportedModelError:
    unknown = (
        f"a component of the unsupported type {kind}",
        "Transform it to constraints, or deactivate it.",
    )
    what, remedy = REASONS.get(kind, unknown)
    return UnsupportedModelError(f"lrambo: '{component.name}' is {what}. {remedy}")
