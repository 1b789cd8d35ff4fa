"""The entries in Pyomo's solver factories."""

from __future__ import annotations

import importlib
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.opt import SolverFactory as LegacyFactory

from lrambo_casadi._stand_in.rebinding import rebind

from ._interfaces.contrib_solver import ContribAsIpopt, ContribSolver, WrappedAsIpopt, WrappedSolver
from ._interfaces.identity import NAME
from ._interfaces.legacy_solver import LegacyAsIpopt, LegacySolver

DESCRIPTION = "lrambo, a first-derivative SQP solver for nonlinear programs"


def register() -> None:
    # Pyomo's convention is that the legacy factory offers a contrib solver as <name>_v2.
    ContribFactory.register(NAME, legacy_name=f"{NAME}_v2", doc=DESCRIPTION)(ContribSolver, WrappedSolver)
    LegacyFactory.register(NAME, doc=DESCRIPTION)(LegacySolver)


def register_as_ipopt() -> AbstractContextManager[object]:
    """Make Pyomo's interfaces to Ipopt answer with lrambo, for code in which that name is fixed.

    A plain call holds for the rest of the process. In a `with` statement, it ends with the block.
    """
    # Imported later, it would put Ipopt's own entries back.
    importlib.import_module("pyomo.environ")
    from pyomo.contrib.appsi.base import SolverFactory as AppsiFactory
    from pyomo.contrib.appsi.solvers import ipopt as appsi_module
    from pyomo.contrib.solver.solvers import ipopt as contrib_module

    from ._interfaces.appsi_solver import AppsiAsIpopt, WrappedAppsiAsIpopt

    undo = ExitStack()
    for factory, name, solver in (
        (LegacyFactory, "ipopt", LegacyAsIpopt),
        (LegacyFactory, "ipopt_v2", WrappedAsIpopt),
        (LegacyFactory, "appsi_ipopt", WrappedAppsiAsIpopt),
        (ContribFactory, "ipopt", ContribAsIpopt),
        (AppsiFactory, "ipopt", AppsiAsIpopt),
    ):
        undo.callback(_enter, factory, name, factory.get_class(name), factory.doc(name))
        _enter(factory, name, solver, DESCRIPTION)
    # Scripts often make these two from their class, without a factory.
    for module, stand_in in ((contrib_module, ContribAsIpopt), (appsi_module, AppsiAsIpopt)):
        undo.callback(rebind, "Ipopt", stand_in, module.Ipopt)
        rebind("Ipopt", module.Ipopt, stand_in)
    return undo


def _enter(factory: Any, name: str, solver: type, description: str) -> None:
    # The contrib factory's own `register` would rename the class and write to the legacy factory too.
    factory._cls[name] = solver
    factory._doc[name] = description
