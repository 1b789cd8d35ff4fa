"""The end of a solve, in the model's own components, sense and signs."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lrambo_casadi._engine.records import Point
from lrambo_casadi._status import Status

from .._translate.grey_boxes.box import BoxRow
from .._translate.translation import Translation


class BoxDuals(dict[str, float]):
    def __float__(self) -> float:
        """Pyomo prints an entry of a solution only if this is not zero."""
        return max(map(abs, self.values()), default=0.0)


@dataclass(frozen=True)
class Solution:
    """Each multiplier is the derivative of the optimal objective with respect to the active bound.

    `variable_suffixes` and `duals` match `variables` and `constraints`. As in Pyomo, a grey box counts as one
    constraint, whose dual is a dict by the names of its rows.
    """

    objective_value: float
    variables: list[Any]
    values: list[float]
    variable_suffixes: dict[str, list[float]]
    constraints: list[Any]
    duals: list[Any]


@dataclass(frozen=True)
class Outcome:
    """`solution` is None if the model was found unsolvable before the first iteration."""

    translation: Translation
    status: Status
    message: str
    solution: Solution | None = None
    feasible: bool = False
    iterations: int = 0
    constraint_violation: float | None = None
    optimality_error: float | None = None
    interruption: BaseException | None = None
    point: Point | None = None
    stats: dict[str, Any] = field(default_factory=dict)
    translation_time: float = 0.0
    solve_time: float = 0.0
    cpu_time: float = 0.0


def solution_at(point: Point, translation: Translation, obj_scaling_factor: float = 1.0) -> Solution:
    sign = translation.sign
    idle_rows = translation.constant_rows.components + translation.unbounded_rows
    # Subtracting from zero, unlike negating, leaves no -0.0 to print.
    reduced_costs = 0.0 - sign * point.lam_x
    # A negative factor turns the sense round, and with it the side that a multiplier's sign names.
    pull = np.sign(obj_scaling_factor) * point.lam_x
    duals = (0.0 - sign * point.lam_g).tolist() + [0.0] * len(idle_rows)
    constraints = translation.constraints + idle_rows
    if translation.boxes:
        constraints, duals = _by_block(constraints, duals)
    return Solution(
        objective_value=sign * float(point.f),
        variables=translation.variables,
        values=point.x.tolist(),
        variable_suffixes={
            "rc": reduced_costs.tolist(),
            "ipopt_zL_out": np.where(pull < 0, reduced_costs, 0.0).tolist(),
            "ipopt_zU_out": np.where(pull > 0, reduced_costs, 0.0).tolist(),
        },
        constraints=constraints,
        duals=duals,
    )


def _by_block(rows: list[Any], duals: list[float]) -> tuple[list[Any], list[Any]]:
    found: dict[Any, Any] = {}
    for row, dual in zip(rows, duals, strict=True):
        if isinstance(row, BoxRow):
            found.setdefault(row.block, BoxDuals())[row.name] = dual
        else:
            found[row] = dual
    return list(found), list(found.values())


def raise_interruption(outcome: Outcome, results: Any) -> None:
    """Pass on what stopped the solve, if anything did, with the results as its attribute `results`."""
    if outcome.interruption is not None:
        vars(outcome.interruption)["results"] = results
        raise outcome.interruption
