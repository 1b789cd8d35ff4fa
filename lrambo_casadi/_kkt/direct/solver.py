"""The direct step. It takes the cheapest factor, checks the result, and makes a better one only if need be.

The cheapest is regularised, so that dependent rows do no harm. If it leaves a residual, the rows are either
inconsistent or ill-conditioned. A few more solves often refine it. If not, an unregularised factor tells.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np

from ..._hessian.base import Compact
from ..._lazy import lazy
from ..._model import Evaluation, JacobianEvaluation, Pattern
from ..._types import Array, Mask
from ..._vectors import is_finite, largest, same
from ..base import MAX_REFINEMENTS, REFINED, KKTSolver, Step
from .dense import NormalEquations
from .krylov import Refined
from .layout import Layout
from .sparse import Augmented
from .square import dense_inverse, pairing, sparse_inverse
from .system import Factor, Factorisation, System

MAX_SHIFTS = 40
ROW_RESIDUAL = 1e-4  # share of the target that a step may leave
STEP_ERROR = 1e-11  # share of the step that may be error
NEGLIGIBLE = 1e-13  # a residual below this is none, since the rows are scaled
UNSTABLE = 1e-3  # share of the gradients that may stay as a dual residual
FORCING = 0.5  # and share of the error of the point, or the step could not reduce that
DEPENDENT = 1e12  # a step this many times its target comes from rounding alone


class FallbackChain:
    """The factorisations of one pattern, from the cheapest on. Each is analysed once, when first needed."""

    def __init__(self, jacobian: Pattern, hessian: Pattern | None, dense: bool) -> None:
        self._patterns, self._dense = (jacobian, hessian), dense and hessian is None
        self.sparse: list[Augmented] = []  # those made so far

    def _augmented(self, pivoting: bool = False, regularised: bool = True) -> Augmented:
        self.sparse.append(Augmented(self.layout, pivoting, regularised))
        return self.sparse[-1]

    @lazy
    def layout(self) -> Layout:
        return Layout(*self._patterns)

    def operations(self) -> float:
        """Those of one factorisation, where they can outweigh the work on its entries."""
        pattern = self._patterns[0]
        return pattern.m**2 * pattern.n if self._dense else self.layout.fill.counted_operations

    @lazy
    def quick(self) -> Factorisation:
        return NormalEquations() if self._dense else self._augmented()

    @lazy
    def stable(self) -> Factorisation:
        return self._augmented(pivoting=True)

    @lazy
    def accurate(self) -> Factorisation:
        return self._augmented(pivoting=True, regularised=False)


class DirectSolver(KKTSolver):
    rebuilds = 0

    def __init__(self, pattern: Pattern, dense: bool, check_limits: Callable[[], None]) -> None:
        self._pattern, self._dense, self._check_limits = pattern, dense, check_limits
        self._chains: dict[bool, FallbackChain] = {}
        self.factorisations = 0
        self.reset()

    def factoring(self) -> DirectSolver:
        return self

    def chain(self, hessian: Pattern | None) -> FallbackChain:
        """A diagonal Hessian adds nothing to the sparse pattern, and shares its analysis."""
        own = hessian is not None and (self._dense or len(hessian.rows) > 0)
        if own not in self._chains:
            self._chains[own] = FallbackChain(self._pattern, hessian if own else None, self._dense)
        return self._chains[own]

    def reset(self) -> None:
        # Each time that the accurate factor does not help, twice as many steps pass before the next try.
        self._patience, self._excused = 1, 0
        self._factored: tuple[Mask, Mask] | None = None

    def release(self) -> None:
        """End a solve: the next one may run in another thread."""
        self._factored = None
        for chain in self._chains.values():
            for factorisation in chain.sparse:
                factorisation.release()

    def move_to(self, point: Evaluation, hessian: Compact) -> None:
        self.point, self.hessian = cast(JacobianEvaluation, point), hessian
        self._chain = self.chain(None if hessian.exact is None else hessian.exact.pattern)
        self.error, self._factored = math.inf, None

    def reverse(self, y: Array) -> Array:
        return self.point.reverse(y)

    def inverse(
        self, free: Mask, rows: Mask, factors: Array | None = None
    ) -> Callable[[Array], Array] | None:
        if self._dense and factors is None:
            return dense_inverse(self.point.matrix, free, rows)
        entries = self.point.entries if factors is None else self.point.entries * factors
        return sparse_inverse(entries, self._pattern, free, rows)

    def pairing(self, free: Mask, rows: Mask) -> Mask | None:
        return pairing(self.point.entries, self._pattern, free, rows)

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
        self.factor(
            free, rows, self.hessian.b, np.full(len(rows), delta) if np.count_nonzero(delta) else None
        )
        row_tolerance = max(NEGLIGIBLE, ROW_RESIDUAL * largest(target)) if exact else None
        return self.apply(gradient, fixed_step, target, MAX_REFINEMENTS, row_tolerance)

    def factor(
        self, free: Mask, rows: Mask, diagonal: Array, delta: Array | None, precision: float = REFINED
    ) -> None:
        self._system = System(self.point, self.hessian, free, rows, diagonal, delta, precision)
        self._factor_by(self._chain.quick)
        plain = self.hessian.exact is not None and diagonal is self.hessian.b and delta is None
        self._factored = (free, rows) if plain else None

    def holds_exact(self, free: Mask, rows: Mask) -> bool:
        return self._factored is not None and same(self._factored[0], free) and same(self._factored[1], rows)

    def is_convex(self, free: Mask, rows: Mask) -> bool:
        self.factorisations += 1
        system = System(self.point, self.hessian, free, rows, self.hessian.b, None, REFINED)
        return self._chain.quick.factor(system)

    def _factor_by(self, factorisation: Factorisation) -> None:
        self._factorisation: Factor = factorisation
        for _ in range(MAX_SHIFTS):
            self.factorisations += 1
            if factorisation.factor(self._system) or self.hessian.exact is None:
                return
            self._check_limits()
            self.hessian.exact.raise_shift()

    def apply(
        self,
        gradient: Array,
        fixed_step: Array,
        target: Array,
        refinements: int,
        row_tolerance: Array | float | None = None,
    ) -> Step:
        step = self._factorisation.apply(gradient, fixed_step, target, refinements)
        if row_tolerance is None or (self._factorisation.pivots and not len(target)):
            return step
        inexact = self._is_inexact(step, target, row_tolerance)
        if inexact and self._system.precision > REFINED:
            self._system.precision = REFINED
            return self.apply(gradient, fixed_step, target, refinements, row_tolerance)
        if not (self._factorisation.pivots or step.balanced) and self._unstable(step, gradient, self.error):
            self._check_limits()
            self._factor_by(self._chain.stable)
            step = self._factorisation.apply(gradient, fixed_step, target, refinements)
            inexact = self._is_inexact(step, target, row_tolerance)
        if not (inexact and self._worth_a_try()):
            return step
        longest = DEPENDENT * max(largest(target), largest(fixed_step)) + largest(step.d) / ROW_RESIDUAL

        def attempts() -> Iterator[tuple[Factor, Step]]:
            if not self._factorisation.pivots:
                refined = Refined(
                    self._factorisation, self._system, partial(self._is_inexact, allowed=row_tolerance)
                )
                yield refined, refined.refine(step, target)
            self._check_limits()
            self.factorisations += 1
            if (accurate := self._chain.accurate).factor(self._system):
                yield accurate, accurate.apply(gradient, fixed_step, target, refinements)

        for factor, better in attempts():
            error = math.inf if factor.pivots else self.error  # nothing does better than pivoting
            failed = self._is_inexact(better, target, row_tolerance) or self._unstable(
                better, gradient, error
            )
            if largest(better.d) <= longest and not failed:
                self._factorisation, self._patience = factor, 1
                return better
        self._excused, self._patience = self._patience, 2 * self._patience
        return step

    def _unstable(self, step: Step, gradient: Array, error: float) -> bool:
        system = self._system
        dual_residual = (step.dual_residual + (system.diagonal - system.hessian.b) * step.d) * system.free
        size = largest(gradient * system.free) + largest(step.gradient * system.free)
        allowed = min(UNSTABLE * size, FORCING * error) + NEGLIGIBLE
        return not (is_finite(dual_residual) and largest(dual_residual) <= allowed)

    def _is_inexact(self, step: Step, target: Array, allowed: Array | float) -> bool:
        residual, allowed = self._system.met_by(step) - target, allowed + STEP_ERROR * largest(step.d)
        return (
            largest(residual) > allowed
            if isinstance(allowed, float)
            else bool(np.count_nonzero(np.abs(residual) > allowed))
        )

    def _worth_a_try(self) -> bool:
        system = self._system
        hard = system.rows if system.delta is None else system.rows & (system.delta == 0)
        if np.count_nonzero(hard) > np.count_nonzero(system.free):
            return False
        self._excused -= 1
        return self._excused < 0
