"""Export the controller of a crane as one C file, and run it in closed loop from a C program."""

import subprocess
import tempfile
from pathlib import Path

import casadi as ca

import lrambo_casadi

HORIZON, PERIOD, MAX_PUSH = 20, 0.15, 1.0

lrambo_casadi.register()

# The trolley's position and speed, and the load's angle and its rate.
state, push = ca.SX.sym("state", 4), ca.SX.sym("push")
swing = -4.9 * ca.sin(state[2]) - 0.5 * push * ca.cos(state[2])
rates = ca.Function("rates", [state, push], [ca.vertcat(state[1], push, state[3], swing)])
advance = ca.Function(
    "advance", [state, push], [state + PERIOD * rates(state + PERIOD / 2 * rates(state, push), push)]
)

opti = ca.Opti()
states, pushes, measured = opti.variable(4, HORIZON + 1), opti.variable(1, HORIZON), opti.parameter(4)
opti.minimize(ca.sumsqr(states) + 0.1 * ca.sumsqr(pushes))
opti.subject_to(states[:, 0] == measured)
opti.subject_to(states[:, 1:] == advance.map(HORIZON)(states[:, :-1], pushes))
opti.subject_to(opti.bounded(-MAX_PUSH, pushes, MAX_PUSH))
opti.solver("lrambo", {}, {"print_level": 0, "max_iter": 50})

# The plan and its multipliers go in and out, so that each step starts from the one before.
controller = opti.to_function(
    "controller", [measured, opti.x, opti.lam_g], [pushes[0], states[:, 1], opti.x, opti.lam_g]
)

MAIN = r"""
#include <stdio.h>
#include "controller.h"

int main(void) {
    static const double *arg[controller_with_status_SZ_ARG];
    static double *res[controller_with_status_SZ_RES], w[controller_with_status_SZ_W];
    static long long iw[controller_with_status_SZ_IW];
    static double plan[VARIABLES], multipliers[ROWS]; /* zeros: the first step is cold */
    double state[4] = {2, 0, 0, 0}, push, status, iterations;

    arg[0] = state, arg[1] = plan, arg[2] = multipliers;
    /* The predicted state stands in for the next measurement. */
    res[0] = &push, res[1] = state, res[2] = plan, res[3] = multipliers;
    res[4] = &status, res[5] = &iterations;
    for (int step = 0; step < 60; step++) {
        if (controller_with_status(arg, res, iw, w, 0) != 0 || status != 0) return 1;
        printf("%2d  push %7.4f  position %7.4f  iterations %.0f\n", step, push, state[0], iterations);
    }
    return 0;
}
"""

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    controller.generate(folder / "controller.c", {"with_header": True})
    (folder / "main.c").write_text(MAIN)
    sizes = [f"-DVARIABLES={opti.nx}", f"-DROWS={opti.ng}"]
    command = ["cc", "-std=c99", "-O2", *sizes, "main.c", "controller.c", "-o", "crane", "-lm"]
    subprocess.run(command, cwd=folder, check=True)
    output = subprocess.run([folder / "crane"], capture_output=True, text=True, check=True).stdout
print(output, end="")
