"""The KKT equations for a fixed active set, from which both hosts take their sensitivities.

With z = (x, lam_g) and e(z, p) = (grad_x L, g), each entry of z has one equation. A free variable has
e = 0 and an active row e = bound; a variable at a bound has z = bound and an inactive row z = 0. With u
marking the first two kinds,

    K dz = d(active bound) - u e_p dp,    K = diag(u) e_z + diag(1 - u).

The functions take CasADi's symbols and its numbers alike.
"""

from __future__ import annotations

from typing import Any

import casadi as ca


def active_sides(multipliers: Any, is_equality: Any, threshold: float) -> tuple[Any, Any]:
    """Marks of the active lower and upper bounds, for the variables and then the rows."""
    upper = multipliers > threshold
    # An equality holds even where its multiplier is zero, as it is at a steady state.
    return ca.logic_or(multipliers < -threshold, ca.logic_and(is_equality, ca.logic_not(upper))), upper


def active_matrix(equations_z: Any, active: Any, variables: int) -> tuple[Any, Any]:
    """diag(u) and K."""
    active_x, active_g = ca.vertsplit(active, [0, variables, active.size1()])
    uses = ca.vertcat(1 - active_x, active_g)
    return ca.diag(uses), ca.mtimes(ca.diag(uses), equations_z) + ca.diag(1 - uses)
