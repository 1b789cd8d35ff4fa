"""A model as the runtime sees it: the kernels of its elements, and the tables that join them."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .._native.parts import kinds_of
from .._problem.chain.lifting import column_of
from .._problem.chain.network import Unsuited
from .._problem.expansion import is_plain
from .._problem.operations import size_of
from .._types import Indices
from .elements import Element, as_one_element, find_elements
from .generation import NoCode, require_code

NO_ROWS = np.zeros(0, dtype=np.intp)


@dataclass(frozen=True)
class SplitModel:
    """Functions (x, p) -> (f, g) for the general rows, and for those that are bounds in disguise."""

    general: ca.Function
    general_rows: Indices  # their places in the user's g
    simple: ca.Function | None
    simple_rows: Indices

    @staticmethod
    def whole(nlp: ca.Function) -> SplitModel:
        return SplitModel(nlp, np.arange(nlp.nnz_out(1)), None, NO_ROWS)


class Kernels:
    """Those of one element. `first_entries` and `second_entries` are the rows and columns of each call."""

    def __init__(self, element: Element, second_order: bool, by_parameters: bool) -> None:
        self.element, function = element, element.function
        kind = ca.SX if function.is_a("SXFunction") else ca.MX
        x, p, _ = inputs = [kind.sym("a", function.nnz_in(i)) for i in range(function.n_in())]
        arguments, weights = ca.vertcat(*inputs), kind.sym("y", function.nnz_out(0))
        (outputs,) = function.call(inputs, True, False)
        jacobian, weighted = ca.jacobian(outputs, x), ca.dot(weights, outputs)
        upper = ca.triu(ca.hessian(weighted, x)[0]) if second_order and x.numel() else kind(0, 0)
        rows, columns = _triplet(jacobian.sparsity())
        self.first_entries = element.rows[:, rows], element.variables[:, columns]
        rows, columns = (element.variables[:, each] for each in _triplet(upper.sparsity()))
        self.second_entries = np.minimum(rows, columns), np.maximum(rows, columns)
        self.functions = {"first": _kernel([arguments], ca.vertcat(outputs, column_of(jacobian)))}
        if upper.nnz():
            self.functions["second"] = _kernel([arguments, weights], column_of(upper))
        if by_parameters and p.numel():
            self.functions["parametric"] = _kernel([arguments, weights], ca.densify(ca.gradient(weighted, p)))


class Rows:
    """`stated` are their places in the user's g."""

    def __init__(self, kernels: list[Kernels], stated: Indices, n: int) -> None:
        self.kernels, self.stated = kernels, stated
        keys = [rows * n + columns for rows, columns in (each.first_entries for each in kernels)]
        # The gradient of f is dense, and comes first.
        entries, self.first_places = _numbered(keys, np.arange(n))
        self.row, self.column = entries[n:] // n - 1, entries[n:] % n
        self.row_start = _starts(self.row, len(stated))


class Problem:
    """Raises NoCode, also if the elements together have more than `most_work` operations."""

    def __init__(
        self, model: SplitModel, by_parameters: bool, own_differentiation: bool, most_work: float = math.inf
    ) -> None:
        self.n, self.parameters = n, _ = model.general.nnz_in(0), model.general.nnz_in(1)

        def rows_of(nlp: ca.Function | None, stated: Indices, second_order: bool) -> Rows:
            elements = [] if nlp is None else _elements(nlp, own_differentiation)
            if sum(size_of(each.function).nodes for each in elements) > most_work:
                raise NoCode("it is too large")
            return Rows([Kernels(each, second_order, by_parameters) for each in elements], stated, n)

        self.general = rows_of(model.general, model.general_rows, True)
        self.simple = rows_of(model.simple, model.simple_rows, False)
        self.kernels = self.general.kernels + self.simple.kernels
        keys = [
            rows * n + columns for rows, columns in (each.second_entries for each in self.general.kernels)
        ]
        entries, self.second_places = _numbered(keys, NO_ROWS)
        self.hessian_row, self.hessian_column = entries // n, entries % n
        self.functions = [function for each in self.kernels for function in each.functions.values()]
        self.widest = max((max(each.nnz_in(), each.nnz_out()) for each in self.functions), default=0)
        self.constants = np.concatenate([[], *(each.element.constants.ravel() for each in self.kernels)])
        self.elimination = elimination(
            n + len(self.general.stated),
            np.concatenate((self.hessian_row, self.general.column)),
            np.concatenate((self.hessian_column, n + self.general.row)),
        )

    @property
    def stated_rows(self) -> int:
        return len(self.general.stated) + len(self.simple.stated)

    @property
    def answer_length(self) -> int:
        return 2 * (self.n + self.stated_rows) + 1 + self.parameters

    def work_sizes(self) -> list[int]:
        """Beyond its inputs and outputs, what the runtime needs of arg, res, iw and w. See `lay_out`."""
        n, size, entries = self.n, self.n + len(self.general.stated), len(self.general.row)
        arguments, results, integers, numbers = kernel_work(self.functions)
        numbers += self.answer_length + n + self.parameters + len(self.constants) + 3 * self.widest
        numbers += 1 + self.stated_rows + 1 + n + 2 * len(self.simple.stated) + 3 * size + 2 * n
        numbers += 3 * (2 * (size + n) + entries) + len(self.hessian_row) + entries
        numbers += len(self.elimination["column_row"]) + 7 * size
        return [arguments, results, integers + 2 * n + 3 * size, numbers]


def kernel_work(functions: list[ca.Function]) -> list[int]:
    sizes = [(each.sz_arg(), each.sz_res(), each.sz_iw(), each.sz_w()) for each in functions]
    return list(np.max([(0, 0, 0, 0), *sizes], axis=0).tolist())


def elimination(size: int, rows: Indices, columns: Indices) -> dict[str, Indices]:
    """An order of minimum degree and the pattern of the factor, for the entries of one triangle."""
    triangle = ca.Sparsity.triplet(size, size, rows.tolist(), columns.tolist())
    transposed, order = (triangle + triangle.T + ca.Sparsity.diag(size)).ldl(True)
    place = np.argsort(order)
    early, late = np.minimum(place[rows], place[columns]), np.maximum(place[rows], place[columns])
    by_rows = np.lexsort((early, late))
    factor_column, factor_row = _triplet(transposed)
    by_columns = np.lexsort((factor_row, factor_column))
    return {
        "order": np.array(order),
        "matrix_start": _starts(late, size),
        "matrix_column": early[by_rows],
        "matrix_source": by_rows,
        "column_start": _starts(factor_column, size),
        "column_row": factor_row[by_columns],
        "row_start": _starts(factor_row, size),
        "row_column": factor_column,
        "row_place": np.argsort(by_columns),
    }


def _elements(nlp: ca.Function, own_differentiation: bool) -> list[Element]:
    if own_differentiation and is_plain(nlp):
        scalar = nlp if nlp.is_a("SXFunction") else nlp.expand()
        with suppress(Unsuited):
            if not scalar.find_functions(0) and ca.OP_PRINTME not in kinds_of(scalar):
                return find_elements(scalar)
    require_code(nlp)
    return as_one_element(nlp)


def _kernel(inputs: list[Any], output: Any) -> ca.Function:
    return ca.Function("kernel", inputs, [output], {"cse": isinstance(output, ca.SX)})


def _triplet(sparsity: ca.Sparsity) -> list[Indices]:
    return [np.array(each, dtype=np.intp) for each in sparsity.get_triplet()]


def _numbered(keys: list[Indices], always: Indices) -> tuple[Indices, list[Indices]]:
    """The distinct keys, and the place of each key among them."""
    distinct = np.unique(np.concatenate([always, *(each.ravel() for each in keys)]))
    return distinct, [np.searchsorted(distinct, each) for each in keys]


def _starts(owners: Indices, count: int) -> Indices:
    return np.concatenate(([0], np.cumsum(np.bincount(owners, minlength=count))))
