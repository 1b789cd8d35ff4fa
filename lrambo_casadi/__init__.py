"""A first-derivative SQP solver for smooth nonlinear programs, with a CasADi front."""

from ._compare.contest import compare
from ._frontend.registration import register, unregister
from ._frontend.solver import nlpsol

__version__ = "0.1.0"
__all__ = ["__version__", "compare", "nlpsol", "register", "unregister"]
