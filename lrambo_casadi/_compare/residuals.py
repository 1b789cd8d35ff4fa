"""Measure a point with the model's own values and derivatives, whichever solver found it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from .._engine.records import Point
from .._types import Array
from .problem import Problem, flat


@dataclass(frozen=True)
class Residuals:
    """NaN where the model cannot tell. `duality_gap` estimates how far the objective is from the optimum."""

    objective: float = math.nan
    violation: float = math.nan
    optimality_error: float = math.nan
    duality_gap: float = math.nan


def measure(problem: Problem, point: Point, sense: float = 1.0) -> Residuals:
    """`sense` is -1 if the solver was told to maximise."""
    request = problem.request
    try:
        f, g = map(flat, problem.nlp(point.x, request.p))
    except RuntimeError:
        return Residuals()
    gradient, reaction = _gradients(problem, point)
    # Bounds on variables first, then rows.
    values, multipliers = np.concatenate((point.x, g)), np.concatenate((point.lam_x, point.lam_g))
    lower, upper = np.concatenate((request.lbx, request.lbg)), np.concatenate((request.ubx, request.ubg))
    with np.errstate(all="ignore"):
        sizes = np.maximum(np.abs(values), 1.0)
        violations = np.abs(values - np.clip(values, lower, upper)) / sizes
        # From the bound that the sign of each multiplier names.
        distances = np.where(sense * multipliers > 0, upper - values, values - lower)
        unused = np.where(lower < upper, np.clip(distances / sizes, 0.0, 1.0), 0.0)

        magnitudes = np.maximum.reduce([np.abs(gradient), np.abs(reaction), np.ones_like(gradient)])
        row_magnitudes = np.full(g.size, np.abs(gradient).max(initial=1.0))
        stationarity = np.abs(gradient + reaction + point.lam_x) / magnitudes
        complementarity = np.abs(multipliers) * unused / np.concatenate((magnitudes, row_magnitudes))
        error = np.concatenate((stationarity, complementarity)).max(initial=0.0)
        gap = np.abs(multipliers) @ np.minimum(np.abs(distances), sizes)
    return Residuals(float(f[0]), float(violations.max(initial=0.0)), float(error), float(gap))


def _gradients(problem: Problem, point: Point) -> tuple[Array, Array]:
    """The gradient of f, and J' lam_g."""
    x = ca.MX.sym("x", point.x.size)
    f, g = problem.nlp(x, problem.request.p)
    try:
        gradients = [ca.densify(ca.gradient(each, x)) for each in (f, ca.dot(ca.MX(ca.DM(point.lam_g)), g))]
        gradient, reaction = map(flat, ca.Function("gradients", [x], gradients)(point.x))
    except RuntimeError:
        gradient = reaction = np.full(point.x.size, np.nan)
    return gradient, reaction
