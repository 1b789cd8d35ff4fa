"""What one solver achieved, in the model's own units, sense and signs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from .attempt import Attempt
from .problem import Problem, Scaled
from .residuals import Residuals, measure

# A claim of success is believed up to these residuals.
CREDIBLE_VIOLATION = 1e-4
CREDIBLE_ERROR = 1e-3
# For each count in a row, the statistics whose largest value gives it. The plugins' names differ.
COUNTS = {
    "iterations": ("iter_count",),
    "evaluations": ("n_call_nlp_f", "n_call_nlp_g", "n_call_nlp_fg"),
    "gradients": ("n_call_nlp_grad_f", "n_call_nlp_jac_fg"),
    "jacobians": ("n_call_nlp_jac_g", "n_call_nlp_jac_fg"),
    "hessians": ("n_call_nlp_hess_l",),
}
SWEEPS = ("n_forward_sweeps", "n_reverse_sweeps")


@dataclass(frozen=True)
class Run:
    """`solution` has x, lam_x and lam_g, and `history` has obj, inf_pr and inf_du; or they are empty."""

    label: str
    attempt: Attempt
    residuals: Residuals
    objective: float
    solution: dict[str, Array]
    history: dict[str, Array]
    sense: float = 1.0

    @property
    def success(self) -> bool:
        return bool(self.attempt.stats.get("success"))

    @property
    def doubtful(self) -> bool:
        residuals = self.residuals
        return residuals.violation > CREDIBLE_VIOLATION or residuals.optimality_error > CREDIBLE_ERROR

    def row(self) -> dict[str, Any]:
        attempt, stats = self.attempt, self.attempt.stats
        measured = {
            "objective": self.objective,
            "violation": self.residuals.violation,
            "optimality_error": self.residuals.optimality_error,
        }
        counts: dict[str, int | None] = {
            name: max(stats.get(key, 0) for key in keys) for name, keys in COUNTS.items()
        }
        return {
            "solver": self.label,
            "status": attempt.status,
            "success": self.success,
            **(measured if self.solution else dict.fromkeys(measured)),
            **(counts if stats else dict.fromkeys(counts)),
            "sweeps": sum(stats[key] for key in SWEEPS) if SWEEPS[0] in stats else None,
            "build_time": attempt.build_time,
            "solve_time": attempt.solve_time,
            "message": attempt.message,
        }


def assess(label: str, attempt: Attempt, problem: Problem, scaled: Scaled | None, sense: float = 1.0) -> Run:
    """`scaled` is the form that the solver saw, if it was not the problem itself."""
    if attempt.point is None:
        return Run(label, attempt, Residuals(), np.nan, {}, {})
    point = scaled.unscale(attempt.point) if scaled else attempt.point
    residuals, sign = measure(problem, point, sense), problem.multiplier_sign
    # Adding zero turns -0.0 into 0.0.
    solution = {"x": point.x, "lam_x": sign * point.lam_x + 0.0, "lam_g": sign * point.lam_g + 0.0}
    logged = attempt.stats.get("iterations", {})
    units = {
        "obj": problem.objective_sign * (scaled.objective_factor if scaled else 1.0),
        "inf_pr": 1,
        "inf_du": 1,
    }
    history = {name: unit * np.array(logged[name]) for name, unit in units.items() if logged.get(name)}
    return Run(
        label,
        attempt,
        residuals,
        problem.objective_sign * residuals.objective + 0.0,
        solution,
        history,
        sense,
    )
