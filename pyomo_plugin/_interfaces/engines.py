"""An engine for one solve, which takes over the derivatives that earlier solves of its program have built.

Nothing else passes between solves, so they cannot change each other's iterates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._engine.records import Result
from lrambo_casadi._model import Scales
from lrambo_casadi._options.declaration import Options

from .._translate.translation import Translation


def run_engine(
    translation: Translation, options: Options, units: Scales | None, write: Callable[[str], object]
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
    return engine.solve(replace(translation.request, p=translation.parameters), write=write)
