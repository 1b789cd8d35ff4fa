"""The module paths under which stored solvers name their classes and functions.

A pickle refers to them by path, so whatever moves after a release gets a line here, for good.
"""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
from typing import Any

# Old module: (the name that pickles take from it, the module that holds it now).
MOVED = {
    "lrambo_casadi._frontend.solver": ("restore_solver", "lrambo_casadi._nlpsol.solver"),
    "lrambo_casadi._frontend.opti_function": ("restore_opti_function", "lrambo_casadi._opti.function"),
    "pyomo_plugin._legacy_solver": ("LegacySolver", "pyomo_plugin._interfaces.legacy_solver"),
    "pyomo_plugin._contrib_solver": ("ContribSolver", "pyomo_plugin._interfaces.contrib_solver"),
}


class _Forwarder(ModuleType):
    def __getattr__(self, name: str) -> Any:
        stored, home = MOVED.get(self.__name__, (None, ""))
        if name != stored:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(home), name)


def keep_importable(package: str) -> None:
    """Called as the package is imported, which Python does before it looks for any module in it."""
    for path in MOVED:
        while path.startswith(f"{package}."):
            module = sys.modules.setdefault(path, _Forwarder(path))
            module.__path__ = []
            path = path.rpartition(".")[0]
