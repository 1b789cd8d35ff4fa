"""Matrices from the user's own Functions, or else from CasADi's differentiation of the whole graph."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .._lazy import lazy
from .._model import Pattern
from .._types import Mask
from .expressions import Expressions
from .kernel import Kernel
from .linear import Split, split_rows, with_constant_part
from .matrices import Runnable, pattern_of
from .sampling import FEW_VARIABLES, SAMPLES, sampled_columns

LONG_SIDE = 1000  # Colouring a matrix with a shorter side is quick, whatever its pattern.
DENSE_HITS = 3  # of the sampled columns that a dense row meets


@dataclass(frozen=True)
class Derivatives:
    """CasADi Functions of the user's own, on dense columns, that replace those derived from the graph."""

    grad_f: Any = None  # (x, p) -> (f, grad f)
    jac_g: Any = None  # (x, p) -> (g, J)
    hess_lag: Any = None  # (x, p, lam_f, lam_g) -> the Lagrangian's Hessian, or its upper triangle
    make_hess_lag: Callable[[], Any] | None = None  # builds `hess_lag` when it is first needed

    @property
    def has_first(self) -> bool:
        return self.grad_f is not None or self.jac_g is not None

    @property
    def has_second(self) -> bool:
        return self.hess_lag is not None or self.make_hess_lag is not None


class SymbolicMatrices:
    def __init__(self, expressions: Expressions, given: Derivatives) -> None:
        self._model, self._given = expressions, given
        self.known_entries = None if given.jac_g is None else int(given.jac_g.nnz_out(1))
        self.has_cheap_hessian = given.has_second

    @lazy
    def _is_small(self) -> bool:
        """Then most of a build is the cost of each call into CasADi, and its factory does all in one."""
        model, given = self._model, self._given
        plain = model.is_scalar and not (model.setting.options or given.has_first or given.has_second)
        return plain and model.n <= FEW_VARIABLES

    @lazy
    def _first_at_once(self) -> ca.Function:
        nlp = self._model.nlp
        (x, p), (f, g) = nlp.name_in(), nlp.name_out()
        return nlp.factory("nlp_jacobian_1", [x, p], [f"densify:grad:{f}:{x}", f"transpose:jac:{g}:{x}"])

    def _hessian_at_once(self) -> tuple[Kernel, Pattern]:
        model, nlp = self._model, self._model.nlp
        (x, p), (f, g) = nlp.name_in(), nlp.name_out()
        inputs, outputs = [x, p, f"lam:{f}", f"lam:{g}"], [f"triu:hess:gamma:{x}:{x}"]
        function = nlp.factory("nlp_hessian_1", inputs, outputs, {"gamma": [f, g]})
        seeds = np.zeros((1, 1 + model.m))
        arrays = [np.zeros(model.n), model.setting.parameters, seeds[0, :1], seeds[0, 1:]]
        kernel = model.setting.kernel("hessian", function, arrays, 1)
        kernel.seeds = seeds
        return kernel, pattern_of(function.sparsity_out(0))

    @lazy
    def _split(self) -> Split | None:
        return None if self._given.has_first else split_rows(self._model)

    @lazy
    def _jacobians(self) -> list[Any]:
        """J', which CasADi stores in the order of the rows of J; or its linear and nonlinear parts."""
        model, split = self._model, self._split
        is_dense = np.zeros(model.m, bool)
        if model.setting.own_differentiation and min(model.n, model.m) > LONG_SIDE:
            is_dense[_dense_rows(model.nlp)] = True
        if split is None:
            return [_transposed_jacobian(model.g, model.x, is_dense)]
        parts = (split.linear, split.is_linear), (split.nonlinear, ~split.is_linear)
        return [_transposed_jacobian(rows, model.x, is_dense[chosen]) for rows, chosen in parts]

    @lazy
    def pattern(self) -> Pattern:
        if self._given.jac_g is not None:
            return pattern_of(self._given.jac_g.sparsity_out(1).T)
        if self._is_small:
            return pattern_of(self._first_at_once.sparsity_out(1))
        if self._split is None:
            return pattern_of(self._jacobians[0].sparsity())
        stacked = pattern_of(ca.horzcat(*(each.sparsity() for each in self._jacobians)))
        rows = np.argsort(~self._split.is_linear, kind="stable")[stacked.rows]
        order = np.argsort(rows, kind="stable")
        return Pattern(stacked.n, stacked.m, rows[order], stacked.columns[order])

    @lazy
    def first_order(self) -> Runnable:
        model, grad_f, jac_g = self._model, self._given.grad_f, self._given.jac_g
        if self._is_small:
            return model.setting.at_points("jacobian", self._first_at_once, 1)
        gradient = ca.densify(ca.gradient(model.f, model.x)) if grad_f is None else None
        if self._split is not None:
            linear, nonlinear = self._jacobians
            return with_constant_part(
                model, self._split.is_linear, self.pattern, linear, [gradient, nonlinear]
            )
        if not self._given.has_first:
            return model.kernel("jacobian", [gradient, *self._jacobians], None, 1)
        # MX symbols call a Function, where SX symbols would copy it.
        own, symbols = [model.x, model.p], model.nlp.mx_in()
        grad_f = ca.Function("grad_f", own, [gradient]) if grad_f is None else grad_f
        transposed = (
            ca.Function("jac_g", own, self._jacobians)(*symbols) if jac_g is None else jac_g(*symbols)[1].T
        )
        return model.kernel("jacobian", [ca.densify(grad_f.call(symbols)[-1]), transposed], None, 1, symbols)

    @lazy
    def hessian(self) -> tuple[Kernel, Pattern]:
        model, make, symbols = self._model, self._given.make_hess_lag, None
        if self._is_small:
            return self._hessian_at_once()
        if self._given.has_second:
            symbols, weights = model.nlp.mx_in(), ca.MX.sym("y", 1 + model.m)
            matrix = (self._given.hess_lag if make is None else make())(*symbols, weights[0], weights[1:, :])
        else:
            (weights, gradient), dense = model.lagrangian_gradient, []
            if model.setting.own_differentiation and model.n > LONG_SIDE:
                dense = _dense_rows(ca.Function("gradient", [model.x, model.p, weights], [gradient]))
            if dense:
                matrix = _in_two_parts(gradient, model.x, dense)
            else:
                matrix = ca.jacobian(gradient, model.x, {"symmetric": True})
        upper = ca.triu(matrix)
        return model.kernel("hessian", [upper], weights, 1, symbols), pattern_of(upper.sparsity())


def _transposed_jacobian(rows: Any, x: Any, is_dense: Mask) -> Any:
    if not len(is_dense):
        return type(x)(x.numel(), 0)
    if not np.count_nonzero(is_dense):
        return ca.jacobian(rows, x).T
    return _in_two_parts(rows, x, np.flatnonzero(is_dense).tolist())


def _dense_rows(function: ca.Function) -> list[int]:
    """None, unless there are a few. With one, the time of CasADi's colouring grows with the square of n."""
    dense = np.flatnonzero(
        np.bincount(np.array(sampled_columns(function).row(), dtype=np.intp)) >= DENSE_HITS
    )
    return dense.tolist() if len(dense) <= SAMPLES else []


def _in_two_parts(outputs: Any, x: Any, dense: list[int]) -> Any:
    """The transposed Jacobian, with a reverse sweep for each dense row."""
    others = np.delete(np.arange(outputs.numel()), dense).tolist()
    parts = ca.jacobian(outputs[others, :], x).T, ca.jtimes(outputs[dense], x, ca.DM.eye(len(dense)), True)
    kept = ca.project(parts[1], ca.jacobian_sparsity(outputs[dense], x).T)
    return ca.horzcat(parts[0], kept)[:, np.argsort(others + dense).tolist()]
