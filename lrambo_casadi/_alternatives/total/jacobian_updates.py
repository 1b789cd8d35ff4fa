"""Secant updates of rank one for the stored Jacobian, and the determinant control that damps them.

Each returns (r, rho) for A+ = A + r rho', or None if it has nothing to go on. On affine constraints each
lowers the rank of J - A by one, so k updates make k rows exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy.linalg.blas import dtrsv

from ..._kkt.stored.inner_loop import Misfit
from ..._types import Array
from ..._vectors import length
from .stored import StoredJacobian

LEAST_COSINE = 1e-6  # between the two factors of TR1's denominator
DETERMINANT_RANGE = 1e-3  # nu: one update changes det(A A') by a factor between nu^2 and nu^-2


Change = tuple[Array, Array]


def adjoint_broyden(misfit: Misfit) -> Change | None:
    """With r = (J - A) s: A+ s = J s and r'A+ = r'J, by the least change of A."""
    square = misfit.r.dot(misfit.r)
    return (misfit.r / square, misfit.reverse(misfit.r)) if square > 0 else None


def tr1(misfit: Misfit) -> Change | None:
    """The two-sided update (17), with the denominator that makes A+ s = y exact."""
    return _two_sided(misfit, misfit.rho, misfit.s)


def tr1_adjoint(misfit: Misfit) -> Change | None:
    """The two-sided update (17), with the denominator that makes A+'sigma = J'sigma exact."""
    return _two_sided(misfit, misfit.sigma, misfit.r)


def _two_sided(misfit: Misfit, left: Array, right: Array) -> Change | None:
    delta = left.dot(right)
    return (
        (misfit.r / delta, misfit.rho) if abs(delta) > LEAST_COSINE * length(left) * length(right) else None
    )


@dataclass(frozen=True)
class JacobianUpdate:
    """A two-sided formula reads sigma and rho, and takes y between two points from the values of the rows."""

    formula: Callable[[Misfit], Change | None]
    two_sided: bool


ADJOINT_BROYDEN = JacobianUpdate(adjoint_broyden, two_sided=False)
TR1 = JacobianUpdate(tr1, two_sided=True)
TR1_ADJOINT = JacobianUpdate(tr1_adjoint, two_sided=True)


def controlled_share(stored: StoredJacobian, r: Array, rho: Array) -> float:
    """The share theta of the change r rho', as near to 1 as the determinant allows.

    With z = L^-1 r and p = Y'rho, det(A A') grows by F = (1 + theta p'z)^2 + theta^2 |z|^2 (|rho|^2 - |p|^2).
    """
    rho = stored.padded(rho)
    z, p = dtrsv(stored.R, r, trans=1), rho.dot(stored.Y)
    outside = rho - stored.Y.dot(p)
    b = p.dot(z)
    a = b * b + z.dot(z) * outside.dot(outside)
    growth = 1 + 2 * b + a
    bound = min(max(growth, DETERMINANT_RANGE**2), DETERMINANT_RANGE**-2)
    if bound == growth:
        return 1.0
    # F is convex with F(0) = 1: it first meets the lower bound at the smaller root, the upper at the larger.
    root = math.sqrt(max(b * b + a * (bound - 1), 0.0))
    return (-b + math.copysign(root, bound - 1)) / a
