"""Tells whether an `Integral` is a finished sum, as one declared after the discretisation is."""

from __future__ import annotations

from typing import Any

from pyomo.core.expr import SumExpression

from .._private_names import rule_of


def is_finished(integral: Any) -> bool:
    """Discretising only a part of a model leaves the sum over the points that the set had before."""
    component = integral.parent_component()
    points = component.get_continuousset()
    if "scheme" not in points.get_discretization_info():
        return False
    total = integral.expr
    if isinstance(total, SumExpression) and total.nargs() == len(points) - 1:
        return True
    # Constant terms merge, so the count can be off in a finished sum too.
    return str(rule_of(component)(component.parent_block(), integral.index())) == str(total)
