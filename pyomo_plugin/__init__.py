"""The Pyomo front of lrambo. Importing it makes `SolverFactory("lrambo")` work."""

from lrambo_casadi._old_paths import keep_importable as _keep_importable

from ._compare import compare
from ._registration import register as _register
from ._registration import register_as_ipopt

__all__ = ["compare", "register_as_ipopt"]

_keep_importable(__name__)
_register()
