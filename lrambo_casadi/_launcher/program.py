"""Run a script or a module as the interpreter would."""

from __future__ import annotations

import builtins
import os
import pkgutil
import runpy
import sys
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from types import ModuleType
from typing import Any

Start = Callable[[], object]

# What the interpreter calls for -m. The public functions take `__main__` away again when the code ends,
# which breaks the program's threads, exit handlers and pickles.
_run_as_main: Any = vars(runpy)["_run_module_as_main"]


def prepare_script(name: str, arguments: list[str]) -> Start:
    """A file, or a folder or an archive with a `__main__.py`. Raises OSError."""
    path = os.path.join(os.getcwd(), name)
    sys.argv[:] = [name, *arguments]
    is_container = pkgutil.get_importer(path) is not None
    if not (sys.flags.isolated or getattr(sys.flags, "safe_path", False)):
        # In place of the working directory, which -m has put there.
        sys.path[0] = path if is_container else os.path.dirname(os.path.realpath(path))
    elif is_container:
        sys.path.insert(0, path)
    if is_container:
        return lambda: _run_as_main("__main__", False)
    with open(path, "rb") as file:
        source = file.read()

    def start() -> None:
        names = vars(sys.modules["__main__"])
        names.update(__file__=path, __cached__=None, __loader__=SourceFileLoader("__main__", path))
        exec(compile(source, path, "exec", dont_inherit=True), names)

    return start


def prepare_module(name: str, arguments: list[str]) -> Start:
    sys.argv[:] = ["-m", *arguments]
    return lambda: _run_as_main(name)


def run(start: Start) -> None:
    main = sys.modules["__main__"] = ModuleType("__main__")
    vars(main).update(__builtins__=builtins, __annotations__={})
    try:
        start()
    except Exception as error:
        # The traceback begins in the program, as it would without this module.
        trace = error.__traceback__
        while trace is not None and trace.tb_frame.f_globals is globals():
            trace = trace.tb_next
        sys.excepthook(type(error), error.with_traceback(trace), trace)
        sys.exit(1)
