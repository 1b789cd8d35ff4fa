"""Registers lrambo as soon as `pyomo.environ` has been imported, since Pyomo loads no solver plugins.

This file is installed as a top-level module, and `lrambo.pth` runs it at every start of the interpreter.
At that time it imports only what the interpreter has loaded already, which rules out `typing`.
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
CORE, PLUGIN = "lrambo_casadi", "pyomo_plugin"
# The plugin's name where the user has a module called pyomo_plugin, which must stay theirs.
ALIAS = "_lrambo_pyomo_plugin"
# A folder that has both is an installation or a checkout of this project.
LANDMARKS = ((CORE, "_status.py"), (PLUGIN, "_registration.py"))


def is_home(folder: str) -> bool:
    return all(os.path.isfile(os.path.join(folder, *landmark)) for landmark in LANDMARKS)


def is_ours(package: str) -> bool:
    """Whether a plain import would give our package. Nothing is run to find out."""
    from importlib.util import find_spec

    if package in sys.modules:
        file = getattr(sys.modules[package], "__file__", None)
    else:
        file = getattr(find_spec(package), "origin", None)
    if not isinstance(file, str):
        return False
    home, name = os.path.split(os.path.dirname(file))
    return name == package and is_home(home)


def own_spec(name: str, package: str) -> "ModuleSpec":
    """Describe our package as the module `name`, past whatever hides it on the path."""
    from importlib.util import spec_from_file_location

    for folder in (*sys.path, os.path.dirname(__file__)):
        if isinstance(folder, str) and is_home(folder):
            spec = spec_from_file_location(
                name, os.path.abspath(os.path.join(folder, package, "__init__.py"))
            )
            if spec is not None:
                return spec
    raise ModuleNotFoundError(f"lrambo's own package {package} is not on the path", name=name)


def load_core() -> None:
    """The plugin imports it by name, so it cannot take an alias."""
    from importlib.util import module_from_spec

    if is_ours(CORE):
        return
    if CORE in sys.modules:
        raise ImportError(f"{sys.modules[CORE]!r} has taken the name of lrambo's package. Rename it.")
    spec: Any = own_spec(CORE, CORE)
    sys.modules[CORE] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[CORE])


class RegisteringLoader:
    """Lets the real loader run the module, and registers afterwards."""

    def __init__(self, loader: "Any") -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "ModuleType") -> None:
        self._loader.exec_module(module)
        try:
            load_core()
            __import__(PLUGIN if is_ours(PLUGIN) else ALIAS)
        except Exception as error:
            # A broken lrambo must not take Pyomo down with it.
            print(f"lrambo is not registered with Pyomo: {error!r}", file=sys.stderr)


class Finder:
    """Asks the finders behind it for the trigger, and wraps the loader that they offer."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "ModuleSpec | None":
        if name == ALIAS:
            # Pickled solvers can ask for it too.
            load_core()
            return own_spec(ALIAS, PLUGIN)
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
