"""Fit a saturation curve with parmest, and find the estimate's covariance and each measurement's influence.

Pyomo's tools ask for Ipopt, PyNumero's library and k_aug. None of them needs to be installed.
"""

import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.parmest.experiment import Experiment
from pyomo.contrib.parmest.parmest import Estimator
from pyomo.contrib.sensitivity_toolbox.sens import get_dsdp

import pyomo_plugin

TIMES = [0.5, 1, 2, 3, 5, 8]  # hours
MEASURED = [4.6, 7.5, 12.9, 15.1, 18.6, 19.4]  # product in mg/l


def with_parameters(**start):
    model = pyo.ConcreteModel()
    model.plateau = pyo.Var(bounds=(0, 100), initialize=start.get("plateau", 15))
    model.rate = pyo.Var(bounds=(0, 10), initialize=start.get("rate", 0.5))
    return model


def product(model, time):
    return model.plateau * (1 - pyo.exp(-model.rate * time))


class Sample(Experiment):
    def __init__(self, time, measured):
        super().__init__()
        self.time, self.measured = time, measured

    def get_labeled_model(self):
        model = with_parameters()
        model.plateau.fix()
        model.rate.fix()
        model.product = pyo.Var(initialize=self.measured)
        model.law = pyo.Constraint(expr=model.product == product(model, self.time))
        model.experiment_outputs, model.measurement_error = pyo.Suffix(), pyo.Suffix()
        model.experiment_outputs[model.product] = self.measured
        model.measurement_error[model.product] = None  # to be estimated from the residuals
        model.unknown_parameters = pyo.Suffix()
        model.unknown_parameters.update(
            (each, pyo.ComponentUID(each)) for each in (model.plateau, model.rate)
        )
        return model


with pyomo_plugin.register_as_ipopt():
    estimator = Estimator([Sample(*pair) for pair in zip(TIMES, MEASURED, strict=True)], obj_function="SSE")
    _, estimate = estimator.theta_est()
    covariance = estimator.cov_est(method="automatic_differentiation_kaug")

    # The same fit with the data as parameters, to see how the estimate moves with each of them.
    fit = with_parameters(**estimate)
    fit.data = pyo.Param(TIMES, initialize=dict(zip(TIMES, MEASURED, strict=True)), mutable=True)
    fit.misfit = pyo.Objective(expr=sum((product(fit, time) - fit.data[time]) ** 2 for time in TIMES))
    derivatives, names = get_dsdp(fit, [each.name for each in fit.data.values()], {})

influence = pd.DataFrame(derivatives.toarray(), pd.Index(TIMES, name="hours"), names)[list(estimate)]
for name, value in estimate.items():
    print(f"{name} = {value:.4f} +- {covariance.loc[name, name] ** 0.5:.4f}")
print(f"\nCovariance\n{covariance}\n\nChange of the estimate per mg/l of each measurement\n{influence}")
