"""An SQP solver for smooth nonlinear programs, with a CasADi front."""

import importlib
from typing import TYPE_CHECKING, Any

from ._old_paths import keep_importable as _keep_importable

if TYPE_CHECKING:
    from ._compare.contest import compare
    from ._nlpsol.solver import nlpsol
    from ._registration import register, register_as_ipopt, unregister
    from ._simulator import simulator

__version__ = "0.1.0"
__all__ = ["__version__", "compare", "nlpsol", "register", "register_as_ipopt", "simulator", "unregister"]

# Imported on first use, so that `import pyomo.environ` does not pay for CasADi.
_HOMES = {
    "compare": "._compare.contest",
    "nlpsol": "._nlpsol.solver",
    "register": "._registration",
    "register_as_ipopt": "._registration",
    "simulator": "._simulator",
    "unregister": "._registration",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_keep_importable(__name__)
