"""The methods of PyNumero's `AmplInterface`, from the NL file that Pyomo has written for it.

Reading that file, and not the model, gives Pyomo's orders, and its split of each row into body and bounds.
"""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.asl import CURRENT_INTERFACE_VERSION, AmplInterface
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pyomo.core.base.external import AMPLExternalFunction

from lrambo_casadi._types import Array, Indices

from .._translate.collector import collector_paused
from .._translate.external.calls import Externals
from .._translate.external.exports import ASL_DATE
from .._translate.folding import fold
from .._translate.nl_file import read_nl
from .._translate.templates.assembly import plan_by_templates
from .._translate.whole import plan_whole
from .evaluator import Evaluator

# WaterTAP tells an evaluation error from others by this very text.
EVALUATION_ERROR = "Error in AMPL evaluation"


class AmplStandIn(AmplInterface):
    """The objective is the one to minimise. The Jacobian goes by columns, and indices start at 1."""

    interface_version, asl_date = CURRENT_INTERFACE_VERSION, ASL_DATE

    def __init__(self, filename: Any = None, nl_buffer: Any = None) -> None:
        if filename is None or nl_buffer is not None:
            raise NotImplementedError("lrambo: AmplInterface reads only NL files.")
        self._externals = externals = Externals()
        with collector_paused():
            self._problem = problem = read_nl(filename, partial(_find_function, externals))
            folded = fold(problem.tape, problem.outputs, externals)
            plan = plan_by_templates(folded, problem.sign) or plan_whole(folded, problem.sign, externals)
            program = plan.build()
        self._evaluator, self._kept = Evaluator(program, plan.parameters), program.kept
        self._bodies = np.zeros(len(program.kept))
        self._bodies[~program.kept] = program.constants(plan.parameters).full().ravel()
        self._entries = np.unique(self._key(*problem.pattern.T))

    def __del__(self) -> None:
        """There is no memory of a library to free."""

    def get_n_vars(self) -> int:
        return len(self._problem.start)

    def get_n_constraints(self) -> int:
        return len(self._bodies)

    def get_nnz_jac_g(self) -> int:
        return len(self._entries)

    def get_nnz_hessian_lag(self) -> int:
        return int(self._evaluator.hessian_pattern.nnz)

    def get_bounds_info(self, xl: Array, xu: Array, gl: Array, gu: Array) -> None:
        (xl[:], xu[:]), (gl[:], gu[:]) = self._problem.variable_bounds.T, self._problem.row_bounds.T

    def get_x_lower_bounds(self, invec: Array) -> None:
        invec[:] = self._problem.variable_bounds[:, 0]

    def get_x_upper_bounds(self, invec: Array) -> None:
        invec[:] = self._problem.variable_bounds[:, 1]

    def get_g_lower_bounds(self, invec: Array) -> None:
        invec[:] = self._problem.row_bounds[:, 0]

    def get_g_upper_bounds(self, invec: Array) -> None:
        invec[:] = self._problem.row_bounds[:, 1]

    def get_init_x(self, invec: Array) -> None:
        invec[:] = self._problem.start

    def get_init_multipliers(self, invec: Array) -> None:
        invec[:] = self._problem.duals

    def struct_jac_g(self, irow: Indices, jcol: Indices) -> None:
        columns, rows = np.divmod(self._entries, max(1, len(self._bodies)))
        irow[:], jcol[:] = rows + 1, columns + 1

    def struct_hes_lag(self, irow: Indices, jcol: Indices) -> None:
        """The lower triangle, by rows."""
        lower = self._evaluator.hessian_pattern
        irow[:], jcol[:] = lower.row + 1, lower.col + 1

    def eval_f(self, x: Array) -> float:
        return float(self._checked(self._evaluator.values(x)[0]))

    def eval_deriv_f(self, x: Array, df: Array) -> None:
        # A logarithm has a finite slope where it has no value.
        self.eval_f(x)
        df[:] = self._checked(self._evaluator.slopes(x)[0])

    def eval_g(self, x: Array, g: Array) -> None:
        self._bodies[self._kept] = self._evaluator.values(x)[1]
        g[:] = self._checked(self._bodies)

    def eval_jac_g(self, x: Array, jac_g_values: Array) -> None:
        self.eval_g(x, np.zeros(len(self._bodies)))
        jacobian = self._evaluator.slopes(x)[1]
        used = self._checked(jacobian.data) != 0
        keys = self._key(np.flatnonzero(self._kept)[jacobian.row[used]], jacobian.col[used])
        jac_g_values[:] = 0.0
        jac_g_values[self._entries.searchsorted(keys)] = jacobian.data[used]

    def eval_hes_lag(self, x: Array, lam: Array, hes_lag: Array, obj_factor: float = 1.0) -> None:
        hes_lag[:] = self._checked(self._evaluator.hessian(x, obj_factor, lam[self._kept]).data)

    def finalize_solution(self, ampl_solve_status_num: int, msg: str, x: Array, lam: Array) -> None:
        raise NotImplementedError("lrambo: AmplInterface writes no solution file without PyNumero's library.")

    def _key(self, rows: Indices, columns: Indices) -> Indices:
        return columns.astype(np.intp) * len(self._bodies) + rows

    def _checked(self, numbers: Any) -> Any:
        if np.isfinite(numbers).all():
            return numbers
        cause = self._externals.failure
        raise PyNumeroEvaluationError(EVALUATION_ERROR) from (ValueError(cause) if cause else None)


def _find_function(externals: Externals, name: str) -> Any:
    """As in AMPL, the first library in AMPLFUNC that has the name supplies it."""
    failures = []
    for path in filter(None, map(str.strip, os.environ.get("AMPLFUNC", "").splitlines())):
        try:
            if name in externals.library(path, name).exports.entries:
                return AMPLExternalFunction(library=path, function=name, name=name)
        except ValueError as error:
            failures.append(f" {str(error).removeprefix('lrambo: ')}")
    raise ValueError(
        f"lrambo: no library of the model has the external function '{name}'.{''.join(failures)}"
    )
