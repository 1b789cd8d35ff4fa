"""An engine for one solve, which takes over the derivatives that earlier solves of its program have built.

Nothing else passes between solves. So they cannot change each other's iterates, and no factorisation
outlives its thread, to which one of the libraries ties it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._engine.method import Method
from lrambo_casadi._engine.records import Result
from lrambo_casadi._model import Scales
from lrambo_casadi._options.declaration import Options

from .._translate.translation import Translation


class _Successor(Engine):
    def __init__(self, translation: Translation, options: Options, units: Scales | None) -> None:
        program, labels = translation.program, translation.labels
        self._graphs = program.graphs
        super().__init__(
            program.nlp,
            options,
            labels=labels,
            calc_lam_p=False,
            derivatives=program.derivatives,
            units=units,
        )

    def _build(self, name: str) -> Method:
        self._graph = self._graphs.setdefault(self.options.native_code, self._graph)
        return super()._build(name)


def run_engine(
    translation: Translation, options: Options, units: Scales | None, write: Callable[[str], object]
) -> Result:
    request = replace(translation.request, p=translation.parameters)
    return _Successor(translation, options, units).solve(request, write=write)
