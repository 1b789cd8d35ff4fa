"""The entries in Pyomo's two solver factories."""

from __future__ import annotations

import importlib
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.opt import SolverFactory as LegacyFactory

from ._interfaces.contrib_solver import ContribSolver
from ._interfaces.identity import NAME
from ._interfaces.legacy_solver import LegacySolver

DESCRIPTION = "lrambo, a first-derivative SQP solver for nonlinear programs"


def register() -> None:
    # Pyomo's convention is that the legacy factory offers a contrib solver as <name>_v2.
    ContribFactory.register(NAME, legacy_name=f"{NAME}_v2", doc=DESCRIPTION)(ContribSolver)
    LegacyFactory.register(NAME, doc=DESCRIPTION)(LegacySolver)


def register_as_ipopt() -> AbstractContextManager[object]:
    """Make both factories answer to "ipopt" with lrambo, for code in which that name is fixed.

    A plain call holds for the rest of the process. In a `with` statement, it ends with the block.
    """
    # Imported later, it would put Ipopt's own entries back.
    importlib.import_module("pyomo.environ")
    undo = ExitStack()
    for factory, theirs, ours in (
        (LegacyFactory, "ipopt", NAME),
        (LegacyFactory, "ipopt_v2", f"{NAME}_v2"),
        (ContribFactory, "ipopt", NAME),
    ):
        undo.callback(_enter, factory, theirs, factory.get_class(theirs), factory.doc(theirs))
        _enter(factory, theirs, factory.get_class(ours), DESCRIPTION)
    return undo


def _enter(factory: Any, name: str, solver: type, description: str) -> None:
    # The contrib factory's own `register` would rename the class and write to the legacy factory too.
    factory._cls[name] = solver
    factory._doc[name] = description
