"""An engine for one solve, which takes over the derivatives that earlier solves of its program have built.

Nothing else passes between cold solves, so they cannot change each other's iterates. A series of solves from
given multipliers goes to the runtime in C, under the scales of the last solve in Python.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import casadi as ca

from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._engine.records import Point, Progress, Request, Result
from lrambo_casadi._model import Scales
from lrambo_casadi._options.declaration import Options
from lrambo_casadi._runtime.problem import SplitModel
from lrambo_casadi._runtime.warm import WarmSolves, suits

from .._translate.program import Program
from .._translate.translation import Translation

MOST_OPTION_SETS = 8  # for one program; a loop may change its time limit in every solve
# Sees each iterate, with the statistics up to it. True stops the solve.
Watcher = Callable[[Translation, Point, dict[str, Any]], bool]


def run_engine(
    translation: Translation,
    options: Options,
    units: Scales | None,
    write: Callable[[str], object],
    watcher: Watcher | None = None,
) -> Result:
    program, request = translation.program, replace(translation.request, p=translation.parameters)
    key = options.native_code, options.derivatives
    warm = _warm_solves(program, options) if watcher is None and units is None and suits(options) else None

    def solve(request: Request, progress: Progress | None = None) -> Result:
        engine = Engine(
            program.nlp,
            options,
            labels=translation.labels,
            calc_lam_p=False,
            derivatives=program.derivatives,
            units=units,
            graph=program.graphs.get(key),
        )
        program.graphs[key] = engine.graph
        observer = (
            None
            if watcher is None
            else lambda _, point: watcher(translation, point, engine.statistics_so_far())
        )
        result = engine.solve(request, observer, write, progress)
        if warm is not None:
            warm.learn(engine.sizing, result.status.success)
        return result

    attempt = None if warm is None else warm.attempt(request)
    return solve(request) if attempt is None else attempt.finished(request, solve)


def _warm_solves(program: Program, options: Options) -> WarmSolves:
    if options not in program.warm:
        if len(program.warm) >= MOST_OPTION_SETS:
            program.warm.clear()
        nlp = program.nlp
        x, p, g = (ca.Sparsity.dense(size) for size in (nlp.nnz_in(0), nlp.nnz_in(1), nlp.nnz_out(1)))
        sparsities = [x, ca.Sparsity.scalar(), g, x, g, p]
        program.warm[options] = WarmSolves(partial(SplitModel.whole, nlp), sparsities, False, options)
    return program.warm[options]
