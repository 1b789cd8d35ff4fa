"""The phrases and codes by which scripts recognise how Ipopt ended."""

from __future__ import annotations

from typing import NamedTuple

from .._status import Status


class Ending(NamedTuple):
    """`code` is the result number of AMPL's interface."""

    phrase: str
    code: int


IPOPT_ENDINGS = {
    Status.SOLVED: Ending("Optimal Solution Found.", 0),
    Status.ACCEPTABLE: Ending("Solved To Acceptable Level.", 1),
    Status.INFEASIBLE: Ending("Converged to a locally infeasible point.", 200),
    Status.DIVERGING: Ending("Iterates diverging.", 300),
    Status.ITERATION_LIMIT: Ending("Maximum Number of Iterations Exceeded.", 400),
    Status.CPU_TIME_LIMIT: Ending("Maximum CPU Time Exceeded.", 401),
    Status.WALL_TIME_LIMIT: Ending("Maximum Wallclock Time Exceeded.", 402),
    Status.OUT_OF_MEMORY: Ending("Not enough memory.", 504),
    Status.USER_STOP: Ending("User requested stop.", 403),
    Status.STALLED: Ending("Search Direction becomes Too Small.", 500),
    Status.INTERNAL_ERROR: Ending("Internal error.", 505),
    Status.INVALID_NUMBER: Ending("Invalid number in NLP function or derivative detected.", 502),
}
