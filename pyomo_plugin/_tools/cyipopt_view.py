"""A solve as the users of cyipopt see it: through PyNumero's NLP, and through an intermediate callback."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.pynumero.interfaces.pyomo_grey_box_nlp import PyomoNLPWithGreyBoxBlocks
from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP
from pyomo.core import Objective

from lrambo_casadi._engine.records import Point
from lrambo_casadi._types import Array

from .._translate.components import active_grey_boxes, active_objective, check_model
from .._translate.translation import Translation

# The callback's arguments after the mode and the iteration, but for the last: the line search's trials.
COLUMNS = ("obj", "inf_pr", "inf_du", "mu", "d_norm", "regularization_size", "alpha_du", "alpha_pr")
# A callback with one more argument gets the problem too.
ARGUMENTS = 12
REGULAR_MODE, TRIALS = 0, 1


class View:
    """It also stands for cyipopt's problem in the callback."""

    def __init__(self, model: Any, callback: Any) -> None:
        self._callback, self._wants_problem = callback, callback is not None and _wants_problem(callback)
        self.nlp = _nlp_of(model)
        self._bound_multipliers = np.zeros(self.nlp.n_primals())

    def move_to(self, translation: Translation, point: Point) -> None:
        nlp, variables = self.nlp, translation.variables
        nlp.set_primals(_by_name(nlp.primals_names(), variables, point.x))
        nlp.set_duals(_by_name(nlp.constraint_names(), translation.constraints, point.lam_g))
        self._bound_multipliers = _by_name(nlp.primals_names(), variables, point.lam_x)
        # The NLP has given the boxes inputs behind their backs.
        for box in translation.boxes:
            box.forget_inputs()

    def watch(self, translation: Translation, point: Point, stats: dict[str, Any]) -> bool:
        self.move_to(translation, point)
        objects = (self.nlp, self) if self._wants_problem else (self.nlp,)
        numbers = (stats["iterations"][column][-1] for column in COLUMNS)
        answer = self._callback(*objects, REGULAR_MODE, stats["iter_count"], *numbers, TRIALS)
        return answer is not None and not answer

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Array]:
        return {
            "x": self.nlp.get_primals(),
            "mult_x_L": np.maximum(-self._bound_multipliers, 0.0),
            "mult_x_U": np.maximum(self._bound_multipliers, 0.0),
            "g": self.nlp.evaluate_constraints(),
            "mult_g": self.nlp.get_duals(),
        }

    def get_current_violations(self, scaled: bool = False) -> dict[str, Array]:
        nlp, iterate = self.nlp, self.get_current_iterate()
        above, below = iterate["x"] - nlp.primals_lb(), nlp.primals_ub() - iterate["x"]
        rows, duals = iterate["g"], iterate["mult_g"]
        row_above, row_below = rows - nlp.constraints_lb(), nlp.constraints_ub() - rows
        forces = nlp.evaluate_grad_objective() + nlp.evaluate_jacobian().T @ duals + self._bound_multipliers
        return {
            "x_L_violation": np.maximum(-above, 0.0),
            "x_U_violation": np.maximum(-below, 0.0),
            "compl_x_L": _product(iterate["mult_x_L"], above),
            "compl_x_U": _product(iterate["mult_x_U"], below),
            "grad_lag_x": forces,
            "g_violation": np.maximum(-np.minimum(row_above, row_below), 0.0),
            "compl_g": _product(np.abs(duals), np.where(duals > 0, row_below, row_above)),
        }


def _product(multipliers: Array, slacks: Array) -> Array:
    return multipliers * np.where(np.isfinite(slacks), slacks, 0.0)


def _by_name(names: list[str], components: list[Any], numbers: Array) -> Array:
    known = dict(zip((each.name for each in components), numbers.tolist(), strict=True))
    return np.array([known.get(name, 0.0) for name in names])


def _wants_problem(callback: Any) -> bool:
    signature = inspect.signature(callback)
    kinds = [parameter.kind for parameter in signature.parameters.values()]
    count = sum(kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD for kind in kinds)
    if inspect.Parameter.VAR_POSITIONAL in kinds:
        return False
    if count not in (ARGUMENTS, ARGUMENTS + 1):
        raise ValueError(
            f"lrambo: intermediate_callback must take {ARGUMENTS} or {ARGUMENTS + 1} arguments, not {count}."
        )
    return count > ARGUMENTS


def _nlp_of(model: Any) -> Any:
    check_model(model)
    boxes, name = active_grey_boxes(model), unique_component_name(model, "objective")
    # PyNumero insists on an objective.
    if active_objective(model) is None and not any(box.get_external_model().has_objective() for box in boxes):
        model.add_component(name, Objective(expr=0.0))
    before = set(model.component_map(Objective)) - {name}
    try:
        return PyomoNLPWithGreyBoxBlocks(model) if boxes else PyomoNLP(model)
    finally:
        # It may leave one of its own too.
        for added in set(model.component_map(Objective)) - before:
            model.del_component(added)
