"""Ipopt's `output_file`, in the layout from which programs such as parmest and IDAES read their counts."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._status import Status
from .endings import IPOPT_ENDINGS

ITERATION_LEVEL = 5
HEADING = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"
# The entry of a column that has no counterpart here.
NOTHING = "-"


@dataclass
class OutputFile:
    """The first solve empties the file, unless `append` is set, and later ones add to it."""

    path: str
    level: int
    append: bool

    def prepare(self) -> None:
        """Called before a solve, so that a bad path costs none. Raises ValueError."""
        try:
            with open(self.path, "a" if self.append else "w", encoding="utf-8"):
                self.append = True
        except OSError as error:
            raise ValueError(
                f"lrambo: the output_file '{self.path}' cannot be written: {error.strerror}."
            ) from None

    def record(self, status: Status, message: str, stats: Mapping[str, Any]) -> None:
        if not self.level:
            return
        history = stats.get("iterations", {})
        evaluating = sum(seconds for key, seconds in stats.items() if key.startswith("t_proc_nlp_"))
        solving = max(stats.get("t_proc_total", 0.0) - evaluating, 0.0)
        lines = [
            f"lrambo: {status.value}. {message}",
            "",
            *(_iterations(history) if self.level >= ITERATION_LEVEL else []),
            "",
            f"Number of Iterations....: {stats.get('iter_count', 0)}",
            "",
            f"Total CPU secs in IPOPT (w/o function evaluations)   = {solving:10.3f}",
            f"Total CPU secs in NLP function evaluations           = {evaluating:10.3f}",
            "",
            f"EXIT: {IPOPT_ENDINGS[status].phrase}",
        ]
        with open(self.path, "a", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")


def requested_output_file(stated: Mapping[str, Any]) -> OutputFile | None:
    """`stated` are Ipopt's options, checked."""
    if not stated.get("output_file"):
        return None
    level, append = stated.get("file_print_level", ITERATION_LEVEL), stated.get("file_append", False)
    return OutputFile(os.path.abspath(stated["output_file"]), level, append)


def _iterations(history: Mapping[str, list[float]]) -> list[str]:
    keys = ("obj", "inf_pr", "inf_du", "d_norm", "alpha_du", "alpha_pr")
    rows = zip(*(history.get(key, []) for key in keys), strict=True)
    return [
        HEADING,
        *(
            f"{number:4d} {objective:14.7e} {primal:8.2e} {dual:8.2e} {NOTHING:>5} {step:8.2e} {NOTHING:>5} "
            f"{dual_length:8.2e} {length:8.2e} {NOTHING:>3}"
            for number, (objective, primal, dual, step, dual_length, length) in enumerate(rows)
        ),
    ]
