"""Take Ipopt's place in each host as the program imports it, so that no other host is loaded."""

from __future__ import annotations

import importlib
import importlib.util
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, SupportsIndex

from .workers import actions_for_workers

PLUGIN_FILE = Path(__file__).resolve().parents[2] / "pyomo_plugin" / "__init__.py"
# As in the start-up hook: the plugin's name where the program has a pyomo_plugin of its own.
PLUGIN_ALIAS = "_lrambo_pyomo_plugin"
# While one of these is half imported, a registration could not import it.
OWN_PACKAGES = ("lrambo_casadi", "pyomo_plugin", PLUGIN_ALIAS)


def take_ipopts_place() -> None:
    """A second call changes nothing."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        finder = _Finder(
            {
                "casadi": lambda: _register("lrambo_casadi"),
                "pyomo.environ": lambda: _register(_own_plugin()),
                # A script may ask for PyNumero's library before it imports the rest of Pyomo.
                "pyomo.contrib.pynumero.asl": lambda: _register(_own_plugin()),
                **actions_for_workers(take_ipopts_place),
            }
        )
        sys.meta_path = _Finders([finder, *sys.meta_path])
        finder.act()


def _register(package: str) -> None:
    importlib.import_module(package).register_as_ipopt()


def _own_plugin() -> str:
    """The name under which an import gives our Pyomo plugin."""
    spec: Any = importlib.util.find_spec("pyomo_plugin")
    if spec is not None and spec.origin and Path(spec.origin).resolve() == PLUGIN_FILE:
        return "pyomo_plugin"
    if PLUGIN_ALIAS not in sys.modules:
        spec = importlib.util.spec_from_file_location(PLUGIN_ALIAS, PLUGIN_FILE)
        sys.modules[PLUGIN_ALIAS] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[PLUGIN_ALIAS])
    return PLUGIN_ALIAS


class _Finders(list[Any]):
    """Keeps ours in front. One that answers every import, as in IDAES's tests, would hide the hosts."""

    def insert(self, index: SupportsIndex, finder: Any) -> None:
        super().insert(index, finder)
        self.sort(key=lambda each: not isinstance(each, _Finder))


class _Depth(threading.local):
    imports = 0


class _Finder:
    """Runs the action for a module once that has been imported."""

    def __init__(self, actions: dict[str, Callable[[], None]]) -> None:
        self._waiting = actions
        self._ready = [actions.pop(name) for name in list(actions) if name in sys.modules]
        self._depth = _Depth()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name not in self._waiting and not (self._waiting and name.partition(".")[0] in OWN_PACKAGES):
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec: Any = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                if hasattr(spec.loader, "exec_module"):
                    spec.loader = _Loader(spec.loader, self)
                return spec
        return None

    def execute(self, loader: Any, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = loader
        self._depth.imports += 1
        try:
            loader.exec_module(module)
            if module.__name__ in self._waiting:
                self._ready.append(self._waiting.pop(module.__name__))
        finally:
            self._depth.imports -= 1
        self.act()

    def act(self) -> None:
        while self._ready and not self._depth.imports:
            self._depth.imports += 1
            try:
                self._ready.pop(0)()
            finally:
                self._depth.imports -= 1


class _Loader:
    def __init__(self, loader: Any, finder: _Finder) -> None:
        self._loader, self._finder = loader, finder

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        self._finder.execute(self._loader, module)
