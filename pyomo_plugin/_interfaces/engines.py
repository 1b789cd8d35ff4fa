"""Lends a program the engine of its last solve, with the derivatives and orderings that it has built."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from lrambo_casadi._engine.engine import Engine
from lrambo_casadi._engine.records import Labels, Result
from lrambo_casadi._model import Scales
from lrambo_casadi._options.declaration import Options

from .._translate.program import Program, fingerprint
from .._translate.translation import Translation


class _KeptEngine(Engine):
    """Between solves it knows nothing of the model, and each solve runs as the first would."""

    def __init__(self, program: Program, options: Options, units: Scales | None, setting: object) -> None:
        super().__init__(program.nlp, options, calc_lam_p=False, derivatives=program.derivatives, units=units)
        self.setting = setting

    def solve_translation(self, translation: Translation, write: Callable[[str], object]) -> Result:
        self._labels, self._solved = translation.labels, False
        try:
            return self.solve(replace(translation.request, p=translation.parameters), write=write)
        finally:
            self._labels = Labels()
            vars(self).pop("_log", None)


def run_engine(
    translation: Translation, options: Options, units: Scales | None, write: Callable[[str], object]
) -> Result:
    program = translation.program
    setting = options, units and fingerprint(units.objective, units.variables, units.rows)
    if program.engine is None or program.engine.setting != setting:
        program.engine = None  # Frees the old one before the new one is built.
        program.engine = _KeptEngine(program, options, units, setting)
    return program.engine.solve_translation(translation, write)
