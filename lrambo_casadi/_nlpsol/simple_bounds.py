"""Solve with the rows a(p) x[j] + b(p) of g turned into bounds on x, and answer in terms of the rows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from .._engine.engine import Engine
from .._engine.records import Derivatives, Labels, Observer, Point, Progress, Request, Result, Sizing
from .._options.declaration import VIOLATION_ROUNDING, Options
from .._runtime.problem import SplitModel
from .._types import Array, Indices, Mask
from .affine_rows import find_simple_rows
from .model import INPUTS, OUTPUTS
from .row_selection import restrict_derivatives, select_rows

# A row counts as affine while it is this close to a x + b, relative to the size of the terms.
AFFINE_TOLERANCE = 1e-10


class BoundDetectingEngine:
    """An `Engine` for models that state their bounds as rows.

    A request whose rows contradict each other goes to an engine for the unchanged model. That one
    finds the least infeasible point, and names ill-posed bounds by their true index.
    """

    def __init__(
        self,
        nlp: ca.Function,
        options: Options,
        *,
        function_options: Mapping[str, Any],
        labels: Labels,
        calc_lam_p: bool,
        derivatives: Derivatives | None = None,
    ) -> None:
        self._nlp, self._labels, self._calc_lam_p = nlp, labels, calc_lam_p
        self._options, self._derivatives = options, derivatives
        self._build = partial(Engine, function_options=function_options, calc_lam_p=calc_lam_p)
        self._x, self._p = nlp.sx_in() if nlp.is_a("SXFunction") else nlp.mx_in()
        self._f, self._g = nlp.call([self._x, self._p], True, False)
        self._reduce(*find_simple_rows(self._g, self._x, self._p))
        self._running = self._engine

    @cached_property
    def _unchanged(self) -> Engine:
        return self._build(self._nlp, self._options, labels=self._labels, derivatives=self._derivatives)

    def _reduce(self, rows: Indices, columns: Indices) -> None:
        if not rows.size:
            self._simple, self._engine = None, self._unchanged
            return
        simple = _SimpleRows(self._g, self._x, self._p, rows, columns, self._calc_lam_p)
        outputs = [self._f, select_rows(self._g, simple.others)]
        row_label = self._labels.row
        self._engine = self._build(
            ca.Function("nlp", [self._x, self._p], outputs, INPUTS, OUTPUTS),
            # A limit that a small slope has made huge is still a limit.
            replace(self._options, nlp_lower_bound_inf=-math.inf, nlp_upper_bound_inf=math.inf),
            labels=replace(self._labels, row=lambda index: row_label(int(simple.others[index]))),
            derivatives=restrict_derivatives(self._derivatives, simple.others),
        )
        self._simple = simple

    def statistics_so_far(self) -> dict[str, Any]:
        """For an observer: those of the running solve."""
        return self._running.statistics_so_far()

    @property
    def sizing(self) -> Sizing | None:
        return self._engine.sizing

    def split_model(self) -> SplitModel:
        simple = self._simple
        if simple is None:
            return SplitModel.whole(self._nlp)
        outputs = [type(self._x).zeros(1), select_rows(self._g, simple.rows)]
        rows = ca.Function("nlp", [self._x, self._p], outputs, INPUTS, OUTPUTS)
        return SplitModel(self._engine.nlp, simple.others, rows, simple.rows)

    def solve(
        self, request: Request, observer: Observer | None = None, *, progress: Progress | None = None
    ) -> Result:
        simple, self._running = self._simple, self._engine
        if simple is None:
            return self._engine.solve(request, observer, None, progress)
        translation = _Translation(simple, request, self._options)
        if not translation.consistent:
            self._running = self._unchanged
            return self._unchanged.solve(request, observer, None, progress)
        relay = None if observer is None else lambda count, point: observer(count, translation.restore(point))
        result = self._engine.solve(translation.reduced_request(), relay, None, progress)
        point = translation.restore(result.point)
        values, _, gradient_p = simple.evaluate(point.x, request.p, point.lam_g[simple.rows])
        # A function with derivatives of the user's own can hide a variable, or misstate a slope.
        size = np.abs(values) + np.abs(translation.offset)
        nonlinear = np.abs(values - point.g[simple.rows]) > AFFINE_TOLERANCE * size
        if nonlinear.any() and result.interruption is None:
            self._reduce(simple.rows[~nonlinear], simple.columns[~nonlinear])
            return self.solve(request, observer)
        return replace(result, point=point, lam_p=result.lam_p - gradient_p)


class _SimpleRows:
    """The rows that depend on one variable each, and a function that evaluates only them."""

    def __init__(self, g: Any, x: Any, p: Any, rows: Indices, columns: Indices, calc_lam_p: bool) -> None:
        self.rows, self.columns = rows, columns
        self.others = np.delete(np.arange(g.numel()), rows)
        kind = type(x)
        values, weights = select_rows(g, rows), kind.sym("weights", rows.size)
        slopes = ca.jtimes(values, x, kind.ones(x.numel()))
        needs_p = calc_lam_p and p.numel() and ca.depends_on(values, p)
        gradient_p = ca.jtimes(values, p, weights, True) if needs_p else kind.zeros(p.numel())
        inputs, outputs = [x, p, weights], [ca.densify(each) for each in (values, slopes, gradient_p)]
        self._function = ca.Function("simple_rows", inputs, outputs)
        self._buffer, self._run = self._function.buffer()
        self._inputs = [np.zeros(each.numel()) for each in inputs]
        self._outputs = [np.zeros(each.numel()) for each in outputs]
        for index, (given, found) in enumerate(zip(self._inputs, self._outputs, strict=True)):
            self._buffer.set_arg(index, given.data)
            self._buffer.set_res(index, found.data)

    def evaluate(self, x: Array | float, p: Array, weights: Array | float) -> list[Array]:
        """Values, slopes and the weighted gradient in p; NaN where the model refuses the point."""
        for target, source in zip(self._inputs, (x, p, weights), strict=True):
            target[:] = source
        try:
            self._run()
            failed = self._buffer.ret()
        except RuntimeError:
            failed = True
        return [np.full_like(each, np.nan) if failed else each.copy() for each in self._outputs]


class _Translation:
    """One request with its simple rows as bounds.

    A limit is a bound on one variable: first those from the rows, then lbx and ubx. The tightest limit
    of a variable owns its multiplier.
    """

    def __init__(self, simple: _SimpleRows, request: Request, options: Options) -> None:
        request = _without_huge_bounds(request, options)
        self._simple, self._request = simple, request
        # In a maximisation, it is the lower bounds that have positive multipliers.
        self._sense = math.copysign(1.0, options.obj_scaling_factor)
        self.offset, self._slope, _ = simple.evaluate(0.0, request.p, 0.0)
        self.consistent = bool(
            np.isfinite(self.offset).all()
            and np.isfinite(self._slope).all()
            and _well_posed(request.lbg, request.ubg)
            and _well_posed(request.lbx, request.ubx)
            and self._find_bounds(options.violation_tol)
        )

    def _find_bounds(self, tolerance: float) -> bool:
        simple, request, slope = self._simple, self._request, self._slope
        low, high = request.lbg[simple.rows] - self.offset, request.ubg[simple.rows] - self.offset
        flat = slope == 0
        if flat.any():
            allowed = tolerance + VIOLATION_ROUNDING * np.abs(self.offset[flat])
            if (low[flat] > allowed).any() or (high[flat] < -allowed).any():
                return False
            low[flat], high[flat] = -np.inf, np.inf
        count = request.x0.size
        self._divisor = np.concatenate([np.where(flat, 1.0, slope), np.ones(count)])
        low = np.concatenate([low, request.lbx]) / self._divisor
        high = np.concatenate([high, request.ubx]) / self._divisor
        columns, equal = np.concatenate([simple.columns, np.arange(count)]), low == high
        self._lower, self._lower_owner = _largest(np.minimum(low, high), columns, equal, count)
        negated, self._upper_owner = _largest(-np.maximum(low, high), columns, equal, count)
        self._upper = -negated

        # A measured state may lie a rounding error beyond its bound, which is no contradiction.
        crossed = np.flatnonzero(self._lower > self._upper)
        if crossed.size:
            lower, upper = self._lower[crossed], self._upper[crossed]
            keep_lower = equal[self._lower_owner[crossed]]
            value = np.clip(np.where(keep_lower, lower, upper), request.lbx[crossed], request.ubx[crossed])
            owner = np.where(keep_lower, self._lower_owner[crossed], self._upper_owner[crossed])
            self._lower[crossed] = self._upper[crossed] = value
            # Only the rows that this value violates are judged, each in its own units.
            rows = np.flatnonzero(np.isin(simple.columns, crossed))
            term, offset = slope[rows] * self._lower[simple.columns[rows]], self.offset[rows]
            lbg, ubg = request.lbg[simple.rows[rows]], request.ubg[simple.rows[rows]]
            excess = np.maximum(lbg - term - offset, term + offset - ubg)
            if (excess > tolerance + VIOLATION_ROUNDING * (np.abs(term) + np.abs(offset))).any():
                return False
            fixed = equal[owner]
            self._lower_owner[crossed[fixed]] = self._upper_owner[crossed[fixed]] = owner[fixed]
        return True

    def reduced_request(self) -> Request:
        simple, request, others = self._simple, self._request, self._simple.others
        moved = np.bincount(simple.columns, self._slope * request.lam_g0[simple.rows], request.x0.size)
        return Request(
            x0=request.x0,
            p=request.p,
            lbx=self._lower,
            ubx=self._upper,
            lbg=request.lbg[others],
            ubg=request.ubg[others],
            lam_x0=request.lam_x0 + moved,
            lam_g0=request.lam_g0[others],
        )

    def restore(self, point: Point) -> Point:
        simple = self._simple
        owners = np.where(self._sense * point.lam_x > 0, self._upper_owner, self._lower_owner)
        multipliers = np.zeros(self._divisor.size)
        multipliers[owners] = point.lam_x / self._divisor[owners]
        g, lam_g = np.empty((2, self._request.lbg.size))
        g[simple.others], lam_g[simple.others] = point.g, point.lam_g
        g[simple.rows] = self._slope * point.x[simple.columns] + self.offset
        lam_g[simple.rows] = multipliers[: simple.rows.size]
        return Point(point.x, point.f, g, multipliers[simple.rows.size :], lam_g)


def _without_huge_bounds(request: Request, options: Options) -> Request:
    lowest, highest = options.nlp_lower_bound_inf, options.nlp_upper_bound_inf
    # As in Ipopt, an equality holds however large it is.
    pairs = ((request.lbx, request.ubx), (request.lbg, request.ubg))
    lbx, lbg = (np.where((lower <= lowest) & (lower != upper), -np.inf, lower) for lower, upper in pairs)
    ubx, ubg = (np.where((upper >= highest) & (lower != upper), np.inf, upper) for lower, upper in pairs)
    return Request(request.x0, request.p, lbx, ubx, lbg, ubg, request.lam_x0, request.lam_g0)


def _well_posed(lower: Array, upper: Array) -> bool:
    return bool(((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all())


def _largest(limits: Array, columns: Indices, equal: Mask, count: int) -> tuple[Array, Indices]:
    """The largest limit of each variable, and its index. Equalities win ties, and then later limits."""
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, columns, limits)
    rank = np.where(limits == largest[columns], np.arange(limits.size) + limits.size * equal, 0)
    best = np.zeros(count, dtype=np.intp)
    np.maximum.at(best, columns, rank)
    return largest, best % limits.size
