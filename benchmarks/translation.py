"""Times the translation of a collocation model against Pyomo's NL writer.

    python benchmarks/translation.py

The targets: at 100,000 variables the translation takes no longer than the writer, and at most 12 times as
long as at 10,000. Both are ratios of processor times within one run. The exit status is 1 for a miss.
"""

from __future__ import annotations

import argparse
import gc
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pyomo.environ as pyo
from pyomo import dae

from pyomo_plugin._translate.translation import translate

SMALL, LARGE = 10_000, 100_000
MAX_WRITER_RATIO = 1.0
MAX_GROWTH = 12.0
COLLOCATION_POINTS = 3
# Two states, their derivatives and one control.
VARIABLES_PER_POINT = 5


def reactor(variables: int) -> pyo.ConcreteModel:
    """Steer a cooled stirred tank with an exothermic reaction to a set point, in dimensionless units."""
    model = pyo.ConcreteModel()
    model.time = dae.ContinuousSet(bounds=(0, 10))
    model.concentration = pyo.Var(model.time, bounds=(0, 1), initialize=0.14)
    model.temperature = pyo.Var(model.time, bounds=(0.1, None), initialize=0.73)
    model.cooling = pyo.Var(model.time, bounds=(0, 500), initialize=390)
    model.concentration_rate = dae.DerivativeVar(model.concentration)
    model.temperature_rate = dae.DerivativeVar(model.temperature)
    model.residence = pyo.Param(initialize=20, mutable=True)

    def reaction(m: pyo.ConcreteModel, t: float) -> object:
        return 300 * m.concentration[t] * pyo.exp(-5 / m.temperature[t])

    def mass_balance(m: pyo.ConcreteModel, t: float) -> object:
        return m.concentration_rate[t] == (1 - m.concentration[t]) / m.residence - m.reaction[t]

    def heat_balance(m: pyo.ConcreteModel, t: float) -> object:
        removed = 1.95e-4 * m.cooling[t] * (m.temperature[t] - 0.38)
        return m.temperature_rate[t] == (0.39 - m.temperature[t]) / m.residence + m.reaction[t] - removed

    model.reaction = pyo.Expression(model.time, rule=reaction)
    model.mass_balance = pyo.Constraint(model.time, rule=mass_balance)
    model.heat_balance = pyo.Constraint(model.time, rule=heat_balance)
    elements = -(-variables // (VARIABLES_PER_POINT * COLLOCATION_POINTS))
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=elements, ncp=COLLOCATION_POINTS)
    model.concentration[0].fix()
    model.temperature[0].fix()
    model.cost = pyo.Objective(
        expr=sum(
            (model.concentration[t] - 0.09) ** 2
            + (model.temperature[t] - 0.78) ** 2
            + 1e-6 * (model.cooling[t] - 340) ** 2
            for t in model.time
        )
    )
    return model


def processor_seconds(task: Callable[[], object]) -> float:
    gc.collect()
    started = time.process_time()
    product = task()
    elapsed = time.process_time() - started
    del product
    return elapsed


def main() -> int:
    parser = argparse.ArgumentParser(description="Time the translation against Pyomo's NL writer.")
    parser.add_argument("--rounds", type=int, default=5, help="the median of this many rounds is reported")
    rounds = parser.parse_args().rounds
    small, large = reactor(SMALL), reactor(LARGE)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "model.nl"))
        tasks = {
            "translate small": lambda: translate(small),
            "write small": lambda: small.write(path),
            "translate large": lambda: translate(large),
            "write large": lambda: large.write(path),
        }
        # The tasks take turns, so that a change in the machine's load meets them all.
        samples = [{name: processor_seconds(task) for name, task in tasks.items()} for _ in range(rounds)]

    print(f"{'variables':>10} {'translation':>12} {'NL writer':>12}")
    for size, model in (("small", small), ("large", large)):
        ours, theirs = (
            statistics.median(s[f"{task} {size}"] for s in samples) for task in ("translate", "write")
        )
        print(f"{len(translate(model).variables):>10} {ours:>10.3f} s {theirs:>10.3f} s")
    writer_ratio = statistics.median(s["translate large"] / s["write large"] for s in samples)
    growth = statistics.median(s["translate large"] / s["translate small"] for s in samples)
    print(f"translation / NL writer, large model: {writer_ratio:.2f} (target: at most {MAX_WRITER_RATIO:g})")
    print(f"translation, large / small model: {growth:.1f} (target: at most {MAX_GROWTH:g})")
    return int(writer_ratio > MAX_WRITER_RATIO or growth > MAX_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
