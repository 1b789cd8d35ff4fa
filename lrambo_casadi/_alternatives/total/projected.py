"""Three ways to solve the KKT system from A' = Y R and B = gamma I + U'M^-1 U.

With t = M^-1 U (d + the step of the fixed variables), the system is

    gamma d + U't + Y u = -g,     Y'd = h,     U d - M t = -offset,

where h = R'^-1 target and u = R sigma. Each function returns d, u and t, and none inverts M.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesv

from ..._types import Array


@dataclass(frozen=True)
class System:
    Y: Array
    Z: Array  # has columns only for the null-space method
    gamma: float
    U: Array
    M: Array
    g: Array
    h: Array
    offset: Array


Solution = tuple[Array, Array, Array]
Method = Callable[[System], Solution]


def nullspace(system: System) -> Solution:
    """(20): the step in the range of Y, and then the minimiser in the coordinates of Z."""
    Z = system.Z
    return _in_null_space(system, system.U.dot(Z), system.g.dot(Z), Z.dot)


def zedisdead(system: System) -> Solution:
    """The null-space method without Z, which enters only as the projector Z Z' = I - Y Y'."""
    Y = system.Y

    def project(v: Array) -> Array:
        return v - v.dot(Y).dot(Y.T)

    return _in_null_space(system, project(system.U), project(system.g), project)


def rangespace(system: System) -> Solution:
    """(21) and (22): first the multipliers, from (Y'B^-1 Y)^-1 = gamma I + V'(N - V V' / gamma)^-1 V."""
    Y, U, gamma = system.Y, system.U, system.gamma
    N, V = system.M + U.dot(U.T) / gamma, U.dot(Y)
    residual = unconstrained(gamma, U, N, system.g, system.offset)[0].dot(Y) - system.h
    u = gamma * residual + _solve(N - V.dot(V.T) / gamma, V.dot(residual)).dot(V)
    d, t = unconstrained(gamma, U, N, system.g + Y.dot(u), system.offset)
    return d, u, t


def unconstrained(gamma: float, U: Array, N: Array, g: Array, offset: Array) -> tuple[Array, Array]:
    """d and t without rows, by Woodbury's formula with N = M + U U' / gamma."""
    t = _solve(N, offset - U.dot(g) / gamma)
    return -(g + t.dot(U)) / gamma, t


def _in_null_space(system: System, U: Array, g: Array, expand: Callable[[Array], Array]) -> Solution:
    """U and g are reduced to the null space, and `expand` leads back from there."""
    gamma, normal = system.gamma, system.Y.dot(system.h)
    N = system.M + U.dot(U.T) / gamma
    tangent, t = unconstrained(gamma, U, N, g, system.offset + system.U.dot(normal))
    u = -(system.g + t.dot(system.U)).dot(system.Y) - gamma * system.h
    return normal + expand(tangent), u, t


def _solve(matrix: Array, b: Array) -> Array:
    return dgesv(matrix, b)[2] if len(b) else np.zeros(0)
