"""Derivatives of a solution with respect to p and the bounds, by the implicit function theorem.

`active_system.py` has the equations and the notation.
"""

from __future__ import annotations

from typing import Any

import casadi as ca

from .active_system import active_matrix, active_sides
from .settings import Settings

Graph = tuple[list[ca.MX], list[ca.MX]]


class Sensitivity:
    """Builds the second derivatives of the model, so make one only when a derivative is asked for."""

    def __init__(
        self, nlp: ca.Function, inputs: list[ca.Sparsity], outputs: list[ca.Sparsity], settings: Settings
    ) -> None:
        self._input_sparsities, self._output_sparsities, self._settings = inputs, outputs, settings
        self._variables = variables = nlp.nnz_in(0)
        kind = ca.SX if nlp.is_a("SXFunction") else ca.MX
        z, p = kind.sym("z", variables + nlp.nnz_out(1)), kind.sym("p", nlp.nnz_in(1))
        x, lam_g = self._split(z)
        f, g = nlp(x, p)
        lagrangian = f + ca.dot(lam_g, g)
        gradient_x = self._split(ca.gradient(lagrangian, z))[0]
        equations = ca.densify(ca.vertcat(gradient_x, g))
        solution = [x, f, g, -gradient_x, lam_g, -ca.gradient(lagrangian, p)]
        self._equations = ca.Function("equations", [z, p], [equations])
        self._equations_z = ca.Function("equations_z", [z, p], [ca.jacobian(equations, z)])
        self._solution = ca.Function("solution", [z, p], [ca.densify(each) for each in solution])

    def forward(self, count: int) -> Graph:
        """The inputs and outputs of CasADi's forward derivative in `count` directions."""
        known, point, lower, upper, uses, matrix = self._linearise()
        seeds = _symbols(self._input_sparsities, count)
        _, p, lbx, ubx, lbg, ubg, _, _ = (_columns(seed, count) for seed in seeds)
        (pull,) = _sweep(self._equations, self._equations.forward(count), point, [0, p])
        bounds = ca.mtimes(lower, ca.vertcat(lbx, lbg)) + ca.mtimes(upper, ca.vertcat(ubx, ubg))
        z = self._solve(matrix, bounds - ca.mtimes(uses, pull))
        changes = _sweep(self._solution, self._solution.forward(count), point, [z, p])
        return known + seeds, _shaped(changes, self._output_sparsities, count)

    def reverse(self, count: int) -> Graph:
        """The inputs and outputs of CasADi's reverse derivative in `count` directions."""
        known, point, lower, upper, uses, matrix = self._linearise()
        seeds = _symbols(self._output_sparsities, count)
        weights = [_columns(seed, count) for seed in seeds]
        z, p = _sweep(self._solution, self._solution.reverse(count), point, weights)
        adjoint = self._solve(matrix.T, z)
        _, pull = _sweep(self._equations, self._equations.reverse(count), point, [ca.mtimes(uses, adjoint)])
        lbx, lbg = self._split(ca.mtimes(lower, adjoint))
        ubx, ubg = self._split(ca.mtimes(upper, adjoint))
        start_x, start_g = self._split(ca.MX(*adjoint.shape))
        gradients = [start_x, p - pull, lbx, ubx, lbg, ubg, start_x, start_g]
        return known + seeds, _shaped(gradients, self._input_sparsities, count)

    def _linearise(self) -> tuple[list[ca.MX], list[ca.MX], ca.MX, ca.MX, ca.MX, ca.MX]:
        """The solver's inputs and outputs, (z, p), diagonal masks of the active sides, diag(u) and K."""
        known = _symbols(self._input_sparsities + self._output_sparsities, 1)
        _, p, lbx, ubx, lbg, ubg, _, _, x, _, _, lam_x, lam_g, _ = (_columns(each, 1) for each in known)
        multipliers = self._settings.sense * ca.vertcat(lam_x, lam_g)
        equal = ca.vertcat(lbx, lbg) == ca.vertcat(ubx, ubg)
        lower, upper = active_sides(multipliers, equal, self._settings.min_lam)
        point = [ca.vertcat(x, lam_g), p]
        uses, matrix = active_matrix(self._equations_z(*point), lower + upper, self._variables)
        return known, point, ca.diag(lower), ca.diag(upper), uses, matrix

    def _split(self, stacked: Any) -> list[Any]:
        return ca.vertsplit(stacked, [0, self._variables, stacked.size1()])

    def _solve(self, matrix: ca.MX, right: ca.MX) -> ca.MX:
        settings = self._settings
        return ca.solve(matrix, ca.densify(right), settings.sens_linsol, settings.sens_linsol_options)


def _sweep(
    function: ca.Function, derivative: ca.Function, point: list[ca.MX], seeds: list[Any]
) -> list[ca.MX]:
    return derivative.call([*point, *function.call(point), *seeds])


def _symbols(sparsities: list[ca.Sparsity], count: int) -> list[ca.MX]:
    return [ca.MX.sym(f"v{index}", ca.repmat(each, 1, count)) for index, each in enumerate(sparsities)]


def _columns(matrix: ca.MX, count: int) -> ca.MX:
    """The nonzeros of each of `count` matrices that stand side by side, as one column each."""
    if not matrix.nnz():
        return ca.MX(0, count)
    return ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz() // count, count))


def _shaped(columns: list[ca.MX], sparsities: list[ca.Sparsity], count: int) -> list[ca.MX]:
    """The inverse of `_columns`."""
    wide = [ca.repmat(each, 1, count) for each in sparsities]
    return [
        ca.sparsity_cast(ca.densify(column), sparsity) if sparsity.nnz() else ca.MX(*sparsity.shape)
        for column, sparsity in zip(columns, wide, strict=True)
    ]
