"""An engine for one solve, which takes over the derivatives that earlier solves of its program have built.

Nothing else passes between solves, so they cannot change each other's iterates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._engine.records import Point, Result
from lrambo_casadi._model import Scales
from lrambo_casadi._options.declaration import Options

from .._translate.translation import Translation

# Sees each iterate, with the statistics up to it. True stops the solve.
Watcher = Callable[[Translation, Point, dict[str, Any]], bool]


def run_engine(
    translation: Translation,
    options: Options,
    units: Scales | None,
    write: Callable[[str], object],
    watcher: Watcher | None = None,
) -> Result:
    program, key = translation.program, (options.native_code, options.derivatives)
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
        None if watcher is None else lambda _, point: watcher(translation, point, engine.statistics_so_far())
    )
    return engine.solve(replace(translation.request, p=translation.parameters), observer, write)
