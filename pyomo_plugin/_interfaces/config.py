"""The configuration in the form of Pyomo's contrib solvers."""

from __future__ import annotations

import sys
from typing import Any

from pyomo.common import Executable
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.repn.plugins.nl_writer import NLWriter


class Config(SolverConfig):
    """Has the entries of Ipopt's interface, so that scripts can set them. No file is written or run."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.declare("executable", ConfigValue(sys.executable, Executable, "Accepted and not used."))
        self.declare("writer_config", NLWriter.CONFIG())


def stored_values(config: Config) -> dict[str, Any]:
    """The configuration as plain data."""
    values = config.value()
    del values["executable"]  # It describes this machine.
    values["tee"] = [True if stream in (sys.stdout, sys.__stdout__) else stream for stream in values["tee"]]
    return values
