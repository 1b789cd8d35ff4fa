"""The statistics of a solve, under the keys that CasADi uses for Ipopt."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from .._phases.base import Step
from .._problem.kernel import Meter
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
COMPILED = "compiled_sqp"  # the phase of the runtime in C
COLUMNS = ("obj", "inf_pr", "inf_du", "d_norm", "alpha_pr", "alpha_du", "mu", "regularization_size")


class Trace:
    """It starts with the `rows` of the runtime in C."""

    def __init__(self, rows: Sequence[tuple[float, ...]] = ()) -> None:
        self.rows, self.inherited = list(rows), len(rows)
        self.phases = [(COMPILED, len(rows) - 1)] if len(rows) > 1 else []
        self.callback = Meter()

    def record(self, phase: str, step: Step, objective: float, dual: float) -> None:
        if self.rows:
            phase = COMPILED if len(self.rows) == self.inherited else phase
            so_far = self.phases.pop()[1] if self.phases and self.phases[-1][0] == phase else 0
            self.phases.append((phase, so_far + 1))
        alpha, violation, size = float(step.alpha), step.state.iterate.violation, step.step_size
        self.rows.append((objective, violation, dual, size, alpha, min(alpha, 1.0), step.mu, step.shift))

    @contextmanager
    def timing_callback(self) -> Iterator[None]:
        wall, processor = time.perf_counter(), time.process_time()
        self.callback.calls += 1
        yield
        self.callback.wall += time.perf_counter() - wall
        self.callback.processor += time.process_time() - processor


def statistics(
    status: Status | None, trace: Trace, meters: Mapping[str, Meter], wall_time: float, processor_time: float
) -> dict[str, Any]:
    """The status is None while the solve runs."""
    success, limited = (status.success, status.limited) if status else (False, False)
    unified = "SUCCESS" if success else "LIMITED" if limited else "UNKNOWN"
    columns = zip(*trace.rows, strict=True) if trace.rows else [()] * len(COLUMNS)
    stats: dict[str, Any] = {
        "success": success,
        "return_status": status.value if status else "Unset",
        "unified_return_status": f"SOLVER_RET_{unified}",
        "iter_count": max(0, len(trace.rows) - 1),
        "phases": list(trace.phases),
        "iterations": dict(zip(COLUMNS, map(list, columns), strict=True)),
    }
    for kind, calls, wall, processor in KEYS:
        meter = meters.get(kind, trace.callback)
        stats[calls], stats[wall], stats[processor] = meter.calls, meter.wall, meter.processor
    jacobians = meters["jacobian"].calls
    stats["n_call_nlp_f"] = stats["n_call_nlp_g"] = meters["forward"].calls + meters["values"].calls
    stats["n_call_nlp_grad_f"] += jacobians
    stats["n_forward_sweeps"] = meters["forward"].sweeps
    stats["n_reverse_sweeps"] = meters["reverse"].sweeps + meters["parameter"].sweeps + jacobians
    stats.update(n_call_total=1, t_wall_total=wall_time, t_proc_total=processor_time)
    return stats
