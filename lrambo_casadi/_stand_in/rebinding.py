"""Replace a function or a class in every module that has imported it by name."""

from __future__ import annotations

import sys
from types import ModuleType


def rebind(name: str, old: object, new: object) -> None:
    for module in list(sys.modules.values()):
        # Past the module's own hooks, since any attribute access would wake a lazily loaded one.
        if issubclass(type(module), ModuleType):
            names = object.__getattribute__(module, "__dict__")
            if names.get(name) is old:
                names[name] = new
