"""Answers to what wrappers ask about Ipopt's executable."""

from __future__ import annotations

import sys

# The values of Ipopt's option `linear_solver`.
LINEAR_SOLVERS = ("ma27", "ma57", "ma77", "ma86", "ma97", "mumps", "pardiso", "pardisomkl", "spral", "wsmp")


class WithoutExecutable:
    """For the solver classes of all interfaces."""

    # Whether the solver stands under Ipopt's name, and so takes on its habits.
    as_ipopt = False

    def executable(self) -> str:
        """The program in which the solve runs: this Python."""
        return sys.executable

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """Accepted and not used."""

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Whether a solve can name it. Any of Ipopt's will do, since lrambo brings its own algebra."""
        return str(linear_solver).lower() in LINEAR_SOLVERS
