"""What the runs show when they are set side by side."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._engine.records import Labels
from .runs import Run

# All relative to max(1, size). Points further apart than the first differ if their objectives do, and
# those further apart than the second differ anyway: a barrier leaves less than that near a weak bound.
NEAR_POINT = 1e-4
FAR_POINT = 1e-2
SAME_OBJECTIVE = 1e-5
# The duality gap is only a first-order estimate of the error in an objective.
GAP_MARGIN = 2.0
QUANTITIES = {"x": "variable", "lam_g": "constraint multiplier", "lam_x": "bound multiplier"}


def differences(runs: list[Run], labels: Labels) -> list[dict[str, Any]]:
    """For each solver that succeeded, and each quantity, the entry furthest from that of the first such."""
    solved = [run for run in runs if run.success]
    found = []
    for run in solved[1:]:
        for key, quantity in QUANTITIES.items():
            values, reference = run.solution[key], solved[0].solution[key]
            if not (values.any() or reference.any() or (key == "x" and values.size)):
                continue
            index = int(np.abs(values - reference).argmax())
            found.append(
                {
                    "solver": run.label,
                    "reference": solved[0].label,
                    "quantity": quantity,
                    "name": (labels.row if key == "lam_g" else labels.variable)(index),
                    "difference": float(abs(values[index] - reference[index])),
                    "value": float(values[index]),
                    "reference_value": float(reference[index]),
                }
            )
    return found


def remarks(runs: list[Run]) -> list[str]:
    found = [f"{run.label}: {run.attempt.message}" for run in runs if run.attempt.message]
    found += [
        f"{run.label} reports success, but the recomputed errors show that its point is no solution."
        for run in runs
        if run.success and run.doubtful
    ]
    if runs and not any(run.success for run in runs):
        found.append("No solver found a solution.")
    solved = [run for run in runs if run.success and not run.doubtful]
    return [*found, _agreement(solved)] if len(solved) > 1 else found


def _agreement(solved: list[Run]) -> str:
    groups: list[list[Run]] = []
    for run in solved:
        group = next((group for group in groups if _same_solution(group[0], run)), None)
        if group is None:
            groups.append([run])
        else:
            group.append(run)
    if len(groups) == 1:
        return f"{_names(solved)} reached the same solution."
    groups.sort(key=lambda group: group[0].sense * group[0].residuals.objective)
    if all(_same_objective(groups[0][0], group[0]) for group in groups):
        listed = "; ".join(map(_names, groups))
        return (
            f"The solvers reached different points with the same objective ({listed}). "
            "These are different local solutions, or the objective is flat between them."
        )
    listed = "; ".join(f"{group[0].objective:.9g} by {_names(group)}" for group in groups)
    return f"The solvers reached different local solutions. Best first, the objectives are {listed}."


def _same_solution(first: Run, second: Run) -> bool:
    x, y = first.solution["x"], second.solution["x"]
    distance = (np.abs(x - y) / np.maximum(np.maximum(np.abs(x), np.abs(y)), 1.0)).max(initial=0.0)
    return bool(distance <= (FAR_POINT if _same_objective(first, second) else NEAR_POINT))


def _same_objective(first: Run, second: Run) -> bool:
    size = max(abs(first.objective), abs(second.objective), 1.0)
    gaps = first.residuals.duality_gap + second.residuals.duality_gap
    return abs(first.objective - second.objective) <= SAME_OBJECTIVE * size + GAP_MARGIN * gaps


def _names(runs: list[Run]) -> str:
    *others, last = (run.label for run in runs)
    return f"{', '.join(others)} and {last}" if others else last
