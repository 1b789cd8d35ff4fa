"""The statistics of a solve, under the keys that CasADi uses for Ipopt."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .._limits import Clock
from .._problem.kernel import Meter
from .._sqp.course import Progress
from .._status import Status

# One call yields several of the things that Ipopt asks for one by one. Its time goes to the dearest.
TIMED_AS = {
    "nlp_f": "values",
    "nlp_hess_l": "hessian",
    "nlp_g": "forward",
    "nlp_grad_f": "reverse",
    "nlp_jac_g": "jacobian",
    "nlp_grad": "parameter",
    "callback_fun": "callback",
}
KEYS = [(kind, f"n_call_{name}", f"t_wall_{name}", f"t_proc_{name}") for name, kind in TIMED_AS.items()]
COLUMNS = ("obj", "inf_pr", "inf_du", "d_norm", "alpha_pr", "alpha_du", "mu", "regularization_size")


class History:
    def __init__(self) -> None:
        self.rows: list[tuple[float, ...]] = []
        self.callback = Meter()

    def record(self, progress: Progress, objective: float, dual: float) -> None:
        alpha, violation, size = float(progress.alpha), progress.iterate.violation, progress.step_size
        self.rows.append(
            (objective, violation, dual, size, alpha, min(alpha, 1.0), progress.mu, progress.shift)
        )

    @contextmanager
    def timing_callback(self) -> Iterator[None]:
        wall, processor = time.perf_counter(), time.process_time()
        self.callback.calls += 1
        yield
        self.callback.wall += time.perf_counter() - wall
        self.callback.processor += time.process_time() - processor


def statistics(
    status: Status | None, history: History, meters: Mapping[str, Meter], clock: Clock
) -> dict[str, Any]:
    """The status is None while the solve runs."""
    success, limited = (status.success, status.limited) if status else (False, False)
    unified = "SUCCESS" if success else "LIMITED" if limited else "UNKNOWN"
    columns = zip(*history.rows, strict=True) if history.rows else [()] * len(COLUMNS)
    stats: dict[str, Any] = {
        "success": success,
        "return_status": status.value if status else "Unset",
        "unified_return_status": f"SOLVER_RET_{unified}",
        "iter_count": max(0, len(history.rows) - 1),
        "iterations": dict(zip(COLUMNS, map(list, columns), strict=True)),
    }
    for kind, calls, wall, processor in KEYS:
        meter = meters.get(kind, history.callback)
        stats[calls], stats[wall], stats[processor] = meter.calls, meter.wall, meter.processor
    jacobians = meters["jacobian"].calls
    stats["n_call_nlp_f"] = stats["n_call_nlp_g"] = meters["forward"].calls + meters["values"].calls
    stats["n_call_nlp_grad_f"] += jacobians
    stats["n_forward_sweeps"] = meters["forward"].sweeps
    stats["n_reverse_sweeps"] = meters["reverse"].sweeps + meters["parameter"].sweeps + jacobians
    stats.update(n_call_total=1, t_wall_total=clock.wall(), t_proc_total=clock.processor())
    return stats
