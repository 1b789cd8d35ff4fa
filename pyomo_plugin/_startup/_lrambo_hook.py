"""Registers lrambo as soon as `pyomo.environ` has been imported, since Pyomo loads no solver plugins.

This file is installed as a top-level module, and `lrambo.pth` runs it at every start of the interpreter.
It therefore imports only what the interpreter has loaded already, which rules out `typing`.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any

OFF_SWITCH = "LRAMBO_NO_HOOK"
TRIGGER = "pyomo.environ"


class RegisteringLoader:
    """Lets the real loader run the module, and registers afterwards."""

    def __init__(self, loader: "Any") -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "ModuleType") -> None:
        self._loader.exec_module(module)
        try:
            __import__("pyomo_plugin")
        except Exception as error:
            # A broken lrambo must not take Pyomo down with it.
            print(f"lrambo is not registered with Pyomo: {error!r}", file=sys.stderr)


class Finder:
    """Asks the finders behind it for the trigger, and wraps the loader that they offer."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "ModuleSpec | None":
        if name != TRIGGER:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec: Any = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                if hasattr(spec.loader, "exec_module"):
                    spec.loader = RegisteringLoader(spec.loader)
                return spec
        return None


if os.environ.get(OFF_SWITCH, "") in ("", "0"):
    sys.meta_path.insert(0, Finder())
