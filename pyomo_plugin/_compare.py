"""Compare solvers on a Pyomo model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lrambo_casadi._compare.comparison import Comparison
    from lrambo_casadi._compare.contenders import Solvers


def compare(
    model: Any,
    *,
    solvers: Solvers | None = None,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Comparison:
    """Solve a model from its present values with lrambo, Ipopt, and Ipopt with L-BFGS.

    The model is only read, and the Ipopt is the one inside CasADi. The other arguments and the result are
    those of `lrambo_casadi.compare`, with the model's names and sense, and the signs of Pyomo's duals.
    """
    # Imported here so that `import pyomo.environ` does not pay for CasADi.
    from lrambo_casadi._compare.contest import run_contest
    from lrambo_casadi._compare.problem import Problem, Scaled
    from lrambo_casadi._options.declaration import Options

    from ._translate.contradictions import check_constants
    from ._translate.scaling import read_scaling
    from ._translate.translation import translate

    translation = translate(model)
    nlp, request, sign = translation.nlp, translation.request, translation.sign
    status, message = check_constants(translation, Options(), model)
    if not status.success:
        raise ValueError(f"lrambo: there is nothing to compare. {message}")
    if not translation.variables:
        raise ValueError(f"lrambo: there is nothing to compare, because '{model.name}' has no free variable.")
    scaling, scaled = read_scaling(model, translation), None
    if scaling is not None:
        scaled = Scaled(
            scaling.scale_function(nlp),
            scaling.scale_request(request),
            lambda point: scaling.unscale_point(point, request),
            objective_factor=1 / scaling.objective,
        )
    problem = Problem(
        str(model.name), nlp, request, translation.labels, scaled, objective_sign=sign, multiplier_sign=-sign
    )
    return run_contest(problem, solvers, options, time_limit, progress)
