"""The inner loop of Algorithm 2, for any way to store, factor and update the approximation A of J.

A row enters A with its exact gradient. Two sweeps show how far A is off along a step d and along sigma.
While the step is unfit for a line search, A is updated along them and the system is solved again.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..._hessian.base import Compact
from ..._model import Evaluation
from ..._types import Array, Indices, Mask
from ..._vectors import largest, length
from ..base import ZERO_ROW, KKTSolver, Step
from ..blocks import row_gradients

LOOSE = 0.1  # relative error of a step that is fit for the line search
TIGHT = 1e-10
EXACT_PRODUCT = 1e-13  # relative error of a product with A, below which A counts as exact


class Rows(Protocol):
    rows: Indices

    @property
    def A(self) -> Array: ...


@dataclass(frozen=True)
class Misfit:
    """What is known of J - A along a step s and a change sigma of the multipliers."""

    s: Array
    r: Array  # y - A s, where y is the change of the rows along s, or J s
    sigma: Array
    rho: Array  # (J - A)' sigma
    reverse: Callable[[Array], Array]  # (J - A)'y, for one sweep


class InnerLoop(KKTSolver, ABC):
    """`rebuilds` counts the times that the updates were given up, and the working rows swept anew."""

    point: Evaluation
    hessian: Compact
    stored: Rows

    def __init__(self, check_limits: Callable[[], None]) -> None:
        self._check_limits, self.rebuilds = check_limits, 0

    @abstractmethod
    def approximate_step(
        self, free: Mask, rows: Mask, gradient: Array, fixed_step: Array, target: Array, delta: Array | float
    ) -> Step:
        """The step and its products under A as it stands, once A has all the working rows."""

    @abstractmethod
    def _update(self, misfit: Misfit) -> bool:
        """False if A stays as it is."""

    @abstractmethod
    def _patience(self, rows: Mask) -> int:
        """How many updates to try."""

    @abstractmethod
    def _renew(self, rows: Mask) -> None: ...

    def factoring(self) -> None:
        return None

    def reverse(self, y: Array) -> Array:
        return self.point.reverse(y)

    def solve(
        self,
        free: Mask,
        rows: Mask,
        gradient: Array,
        fixed_step: Array,
        target: Array,
        exact: bool,
        delta: Array | float = 0.0,
    ) -> Step:
        system = free, rows, gradient, fixed_step, target, delta
        for _ in range(self._patience(rows)):
            step = self.measured(self.approximate_step(*system), gradient)
            misfit = self._fault(step, rows, gradient, target, TIGHT if exact else LOOSE)
            if misfit is None:
                return step
            if not self._update(misfit):
                break
            self._check_limits()
        self._renew(rows)
        return self.measured(self.approximate_step(*system), gradient)

    def measured(self, step: Step, gradient: Array) -> Step:
        """The same step with the true products."""
        if np.count_nonzero(step.sigma):
            gradient = gradient + self.point.reverse(step.sigma)
        Jd = self.point.forward(step.d) if len(step.Jd) else step.Jd
        return replace(
            step, Jd=Jd, gradient=gradient, dual_residual=step.dual_residual - step.gradient + gradient
        )

    def _gradients(self, rows: Indices) -> Array:
        gradients = row_gradients(self.point, rows, self._check_limits)
        # A derivative with respect to a fixed variable need not exist.
        return np.where(np.isfinite(gradients), gradients, 0.0)

    def _fault(
        self, step: Step, rows: Mask, gradient: Array, target: Array, tolerance: float
    ) -> Misfit | None:
        """The errors of A along the step, or None if the step is good enough.

        It is if the residual of J d is a small share of the rows' targets, and if the error of A'sigma is a
        small share both of B d and, along d, of the descent d'B d.
        """
        stored, d = self.stored, step.d
        if not len(stored.rows):
            return None
        lengths, sigma, Bd = self._lengths(), step.sigma[stored.rows], step.dual_residual - step.gradient
        r, rho = step.Jd[stored.rows] - stored.A.dot(d), step.gradient - gradient - sigma.dot(stored.A)
        size, asked = length(d), largest(target[stored.rows] / lengths)
        allowed = max(EXACT_PRODUCT * size, tolerance * min(size, max(asked, tolerance * size)))
        primal_is_good = not largest(r * rows[stored.rows] / lengths) > allowed
        floor = EXACT_PRODUCT * (np.abs(sigma).dot(lengths) + length(gradient))
        dual_is_good = not length(rho) > floor or (
            length(rho) <= tolerance * length(Bd) and abs(rho.dot(d)) <= tolerance * d.dot(Bd)
        )
        if primal_is_good and dual_is_good:
            return None
        if primal_is_good and length(r) * length(sigma) < tolerance * length(rho) * size:
            # A is off along sigma but hardly along d, and rho is the direction that shows it.
            d, r = rho, self._forward_error(rho)
        return Misfit(d, r, sigma, rho, self._reverse_error)

    def _lengths(self) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", self.stored.A, self.stored.A) + ZERO_ROW)

    def _forward_error(self, v: Array) -> Array:
        return self.point.forward(v)[self.stored.rows] - self.stored.A.dot(v)

    def _reverse_error(self, y: Array) -> Array:
        weights = np.zeros(len(self.point.c))
        weights[self.stored.rows] = y
        return self.point.reverse(weights) - y.dot(self.stored.A)
