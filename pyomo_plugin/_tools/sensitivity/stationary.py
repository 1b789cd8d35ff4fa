"""The KKT point at or beside given values: its active set, its multipliers and its factored equations.

The multipliers are computed here, since the toolbox rewrites the constraints and leaves their duals stale.
Newton's method then removes what the solver's tolerance has left, which would hide a singular matrix.
Vectors of length n + m hold the variables and then the rows.
"""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy import sparse

from lrambo_casadi._engine.messages import NAMED
from lrambo_casadi._nlpsol.active_system import active_matrix, active_sides
from lrambo_casadi._types import Array, Mask

from ..._translate.translation import Translation
from ..evaluator import Evaluator
from .factor import Factor
from .structure import has_freedom

# A bound may be active if the slack is below this share of its size, or of 1.
NEAR = 1e-7
NEWTON_STEPS = 4
# A Newton step is the last if it changes each row of the matrix by less than this share.
SETTLED = 1e-13
# Beyond such a change, the given values were no solution.
MOVED = 1e-2


class SensitivityError(RuntimeError):
    def __init__(self, reason: str) -> None:
        super().__init__(f"lrambo: there is no sensitivity at this point. {reason}")


class StationaryPoint:
    """`sides` is -1 or 1 where a lower or an upper bound is held. `multipliers` have nlpsol's signs.

    `optional` marks the bounds that the point could leave. A model without freedom is taken as it stands.
    """

    def __init__(self, translation: Translation, x: Array) -> None:
        request = translation.request
        self.translation, self.n, self.x = translation, len(x), x.copy()
        self._evaluator = Evaluator(translation.program, translation.parameters)
        self.lower, self.upper = np.append(request.lbx, request.lbg), np.append(request.ubx, request.ubg)
        self._evaluate()
        is_equality = self.lower == self.upper
        free = has_freedom(self._evaluator.jacobian_pattern, is_equality[self.n :])
        self._is_square = not free.any()
        self._is_equality = is_equality & (free | (np.arange(len(free)) >= self.n))
        self.optional = free & ~is_equality
        self.sides = self._near_sides() * self.optional
        self.release(np.zeros(len(free), dtype=bool))

    @property
    def held(self) -> Mask:
        return np.asarray(self._is_equality | (self.sides != 0))

    @property
    def in_objective(self) -> Mask:
        """The variables in which it has a slope or a curvature."""
        curved = self.gradient != 0
        if not self._is_square:
            lower = self._evaluator.hessian(self.x, 1.0, np.zeros(self.jacobian.shape[0]))
            curved[np.append(lower.row[lower.data != 0], lower.col[lower.data != 0])] = True
        return np.asarray(curved)

    def names(self, marked: Mask) -> str:
        components, indices = (
            self.translation.variables + self.translation.constraints,
            np.flatnonzero(marked),
        )
        rest = f" and {len(indices) - NAMED} more" if len(indices) > NAMED else ""
        return ", ".join(f"'{components[index].name}'" for index in indices[:NAMED]) + rest

    def release(self, marked: Mask) -> None:
        """Let go of these bounds, and of those whose multipliers do not press on them."""
        while True:
            self.sides[marked] = 0.0
            self._estimate_multipliers()
            if (marked := self._pulling(self.multipliers)).any():
                continue
            self._linearise()
            if self._is_square:
                return
            # A bound that is near but not met shows itself once the point is moved onto it.
            step = self.factor.solve(self._residuals()[:, None])[0][:, 0]
            changes = np.append(-(self.equations @ step)[: self.n], step[self.n :])
            if not (marked := self._pulling(self.multipliers + changes)).any():
                break
        self._polish()

    def _pulling(self, multipliers: Array) -> Mask:
        return np.asarray((self.sides != 0) & (self.sides * multipliers <= 0))

    def _near_sides(self) -> Array:
        above, below = self.values - self.lower, self.upper - self.values
        slacks, reach = np.minimum(above, below), NEAR * np.maximum(1.0, np.abs(self.values))
        # A solver may relax the bounds and clip its answer, which moves the rows.
        reach[self.n :] += abs(self.jacobian) @ (reach * (slacks <= reach))[: self.n]
        return np.where(below < above, 1.0, -1.0) * (slacks <= reach)

    def _residuals(self) -> Array:
        """The right-hand side of Newton's method."""
        forces = self.gradient + self.jacobian.T @ self.multipliers[self.n :]
        gaps = np.where(self.sides > 0, self.upper, self.lower) - self.values
        return np.where(self.held, gaps, np.append(-forces, np.zeros(self.jacobian.shape[0])))

    def _evaluate(self) -> None:
        objective, rows = self._evaluator.values(self.x)
        self.values = np.append(self.x, rows)
        self.gradient, jacobian = self._evaluator.slopes(self.x)
        self.jacobian = jacobian.tocsr()
        broken = ~np.isfinite(self.values + np.append(self.gradient, self.jacobian @ np.ones(self.n)))
        if broken.any() or not np.isfinite(objective):
            what = self.names(broken) or "the objective"
            failure = self.translation.externals.failure
            raise SensitivityError(f"The value or the slope for {what} is not finite. {failure}".strip())

    def _system(self, hessian: sparse.spmatrix) -> sparse.csr_matrix:
        """Sets `equations`, which is e_z of the held system, and returns its K."""
        m = self.jacobian.shape[0]
        whole = sparse.bmat([[hessian, self.jacobian.T], [self.jacobian, sparse.csr_matrix((m, m))]], "csc")
        whole.sort_indices()
        self.equations = whole.tocsr()
        lower, upper = active_sides(ca.DM(self.sides), ca.DM(self._is_equality.astype(float)), 0.0)
        return sparse.csr_matrix(active_matrix(ca.DM(whole), lower + upper, self.n)[1].sparse())

    def _estimate_multipliers(self) -> None:
        """By least squares: the step of a model whose Hessian is the identity."""
        n, held = self.n, self.held
        factor = Factor(self._system(sparse.identity(n)), n)
        right = np.append(np.where(held[:n], 0.0, -self.gradient), np.zeros(len(held) - n))
        step = factor.solve(right[:, None])[0]
        self._set_multipliers((step * factor.significant(step))[n:, 0])

    def _set_multipliers(self, of_rows: Array) -> None:
        forces = self.gradient + self.jacobian.T @ of_rows
        self.multipliers = np.where(self.held, np.append(-forces, of_rows), 0.0)

    def _linearise(self) -> None:
        try:
            lower = self._evaluator.hessian(self.x, 1.0, self.multipliers[self.n :])
        except RuntimeError:
            if not self._is_square:
                raise SensitivityError("The model does not give its second derivatives.") from None
            lower = sparse.coo_matrix((self.n, self.n))
        if self._is_square:
            # There they decide only the multipliers.
            lower.data[~np.isfinite(lower.data)] = 0.0
        if (broken := lower.row[~np.isfinite(lower.data)]).size:
            names = self.names(np.isin(np.arange(self.n), broken))
            raise SensitivityError(f"The second derivatives for {names} are not finite.")
        self._matrix = self._system(lower + sparse.tril(lower, -1).T)
        self.factor = Factor(self._matrix, self.n)

    def _polish(self) -> None:
        n, held, start = self.n, self.held, self._matrix
        for _ in range(NEWTON_STEPS):
            right = self._residuals()
            step, unmet = self.factor.solve(right[:, None])
            if unmet.any():
                # Along a flat direction the step is noise over zero. What remains must be noise too.
                terms = np.abs(self.gradient) + abs(self.jacobian).T @ np.abs(self.multipliers[n:])
                sizes = np.maximum(
                    1.0, np.where(held, np.abs(self.values), np.append(terms, self.values[n:]))
                )
                self._require_solution(unmet & (np.abs(right) > MOVED * sizes))
                break
            previous, self.x = self._matrix, self.x + step[:n, 0]
            self._evaluate()
            of_rows = np.append(self.x, self.multipliers[n:] + step[n:, 0])[:, None]
            self._set_multipliers((of_rows * self.factor.significant(of_rows))[n:, 0])
            self._linearise()
            self._require_solution(_changed(start, self._matrix, MOVED))
            if not _changed(previous, self._matrix, SETTLED).any():
                break
        excess = np.maximum(self.lower - self.values, self.values - self.upper)
        self._require_solution(self.optional & (excess > MOVED * np.maximum(1.0, np.abs(self.values))))

    def _require_solution(self, faults: Mask) -> None:
        if faults.any():
            raise SensitivityError(
                f"The values are no solution, or one where the matrix of the optimality conditions is "
                f"singular: see {self.names(faults)}. Solve the model first."
            )


def _changed(before: sparse.csr_matrix, after: sparse.csr_matrix, share: float) -> Mask:
    change, size = (abs(each).max(axis=1).toarray().ravel() for each in (after - before, before))
    return np.asarray((change > share * size) & (size > 0))
