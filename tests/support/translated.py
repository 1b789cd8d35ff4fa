"""The derivatives of a translated Pyomo objective, in every way that CasADi can take them."""

import casadi as ca
import numpy as np

from pyomo_plugin._translate.translation import translate

MODES = [{"allow_reverse": False}, {"allow_forward": False}]


def derivatives(model, expression):
    """The value, the gradients and the Hessians, with respect to the indexed variable `x` at its values."""
    model.cost.set_value(expression)
    translation, x = translate(model), ca.SX.sym("x", len(model.x))
    order = [variable.index() for variable in translation.variables]
    f = translation.nlp(x[order], [])[0]
    gradients = [ca.densify(ca.jacobian(f, x, mode).T) for mode in MODES]
    hessians = [ca.jacobian(gradient, x, mode) for gradient in gradients for mode in MODES]
    hessians.append(ca.jacobian(gradients[1], x, {"symmetric": True}))
    if (given := translation.program.derivatives) is not None:
        picked, p = x[order], translation.parameters
        pick, upper = ca.jacobian(picked, x), given.make_hess_lag()(picked, p, 1, [])
        gradients[0] = pick.T @ given.grad_f(picked, p)[1]
        hessians[1] = pick.T @ ca.triu2symm(upper) @ pick
    function = ca.Function("all", [x], [f, *gradients, *hessians])
    value, *others = (each.full() for each in function([variable.value for variable in model.x.values()]))
    return value, others[:2], others[2:]


def assert_same_derivatives(model, expression, reference, tolerances=(1e-9, 1e-8)):
    """The tolerances are those of the gradient and of the Hessian."""
    expected, (gradient, _), (hessian, *_) = derivatives(model, reference)
    value, gradients, hessians = derivatives(model, expression)
    np.testing.assert_allclose(value, expected, rtol=1e-12, equal_nan=False)
    for found, right, tolerance in zip((gradients, hessians), (gradient, hessian), tolerances, strict=True):
        for each in found:
            np.testing.assert_allclose(each, right, rtol=tolerance, atol=tolerance, equal_nan=False)
