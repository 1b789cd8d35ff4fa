"""The entries in Pyomo's solver factories."""

from __future__ import annotations

import importlib
from contextlib import AbstractContextManager, ExitStack

from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.opt import SolverFactory as LegacyFactory

from lrambo_casadi._stand_in.rebinding import rebind

from ._interfaces.contrib_solver import ContribAsIpopt, ContribSolver, WrappedAsIpopt, WrappedSolver
from ._interfaces.identity import NAME
from ._interfaces.legacy_solver import LegacyAsIpopt, LegacySolver
from ._private_names import enter_solver

DESCRIPTION = "lrambo, an SQP solver for smooth nonlinear programs"


def register() -> None:
    # Pyomo's convention is that the legacy factory offers a contrib solver as <name>_v2.
    ContribFactory.register(NAME, legacy_name=f"{NAME}_v2", doc=DESCRIPTION)(ContribSolver, WrappedSolver)
    LegacyFactory.register(NAME, doc=DESCRIPTION)(LegacySolver)


def register_as_ipopt() -> AbstractContextManager[object]:
    """Make Pyomo's interfaces to Ipopt and its companions answer with lrambo, for code that names them.

    A plain call holds for the rest of the process. In a `with` statement, it ends with the block.
    """
    # Imported later, it would put Ipopt's own entries back.
    importlib.import_module("pyomo.environ")
    from pyomo.contrib.appsi.base import SolverFactory as AppsiFactory
    from pyomo.contrib.appsi.solvers import ipopt as appsi_module
    from pyomo.contrib.pynumero.algorithms.solvers import cyipopt_solver as cyipopt_module
    from pyomo.contrib.solver.solvers import ipopt as contrib_module

    from ._interfaces.appsi_solver import AppsiAsIpopt, WrappedAppsiAsIpopt
    from ._tools.cyipopt_solver import CyIpoptStandIn
    from ._tools.pynumero import stand_in_for_library
    from ._tools.sensitivity.ipopt_sens import IpoptSens
    from ._tools.sensitivity.k_aug import DotSens, KAug

    undo = ExitStack()
    for factory, name, solver in (
        (LegacyFactory, "ipopt", LegacyAsIpopt),
        (LegacyFactory, "ipopt_v2", WrappedAsIpopt),
        (LegacyFactory, "appsi_ipopt", WrappedAppsiAsIpopt),
        (LegacyFactory, "cyipopt", CyIpoptStandIn),
        (LegacyFactory, "ipopt_sens", IpoptSens),
        (LegacyFactory, "k_aug", KAug),
        (LegacyFactory, "dot_sens", DotSens),
        (ContribFactory, "ipopt", ContribAsIpopt),
        (AppsiFactory, "ipopt", AppsiAsIpopt),
    ):
        if name in factory:
            undo.callback(enter_solver, factory, name, factory.get_class(name), factory.doc(name))
        else:
            undo.callback(factory.unregister, name)
        enter_solver(factory, name, solver, DESCRIPTION)
    # Scripts often make these from their class, without a factory.
    for module, name, stand_in in (
        (contrib_module, "Ipopt", ContribAsIpopt),
        (appsi_module, "Ipopt", AppsiAsIpopt),
        (cyipopt_module, "PyomoCyIpoptSolver", CyIpoptStandIn),
    ):
        undo.callback(rebind, name, stand_in, getattr(module, name))
        rebind(name, getattr(module, name), stand_in)
    stand_in_for_library(undo)
    return undo
