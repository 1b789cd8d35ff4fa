"""A solver as one C file for the user, between two Functions that translate its inputs and outputs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from .._engine.records import Sizing
from .._options.declaration import Options
from .generation import require_code
from .problem import Problem, kernel_work
from .records import settings, time_limit
from .source import PARAMETERS, WORK, Signature, Source

WITH_STATUS = "_with_status"
EXTRA_OUTPUTS = ("status", "iter_count")
SOLVER_INPUTS, SOLVER_OUTPUTS = ca.nlpsol_n_in() + 1, ca.nlpsol_n_out() + 3  # see entry.c
PREFACE = """/* Written by lrambo. It needs C99 and libm, allocates nothing, and keeps nothing between calls.

   {name} has CasADi's calling convention, and {name}{suffix} has two more outputs: the status, as
   Ipopt's ApplicationReturnStatus, and the number of iterations. */

"""
BODY = """
double *between = w;
const double **inner_arg = arg + {inputs};
double **inner_res = res + {outputs};
w += {length};
for (int k = 0; k < {inputs}; k++) inner_arg[k] = arg[k];
for (int k = 0; k < SETTINGS; k++) inner_res[k] = between + {starts}[k];
if (lrambo_before(inner_arg, inner_res, iw, w, 0)) return 1;

for (int k = 0; k < SETTINGS; k++) inner_arg[k] = between + {starts}[k];
inner_arg[SETTINGS] = {settings};
for (int k = 0; k < OUTPUT_COUNT; k++) inner_res[k] = k < STATUS ? between + {starts}[SETTINGS + k] : NULL;
Report report = solve(&the_problem, {clocks}, inner_arg, inner_res, iw, w);

for (int k = 0; k < SETTINGS + STATUS; k++) inner_arg[k] = between + {starts}[k];
for (int k = 0; k < {results}; k++) inner_res[k] = res[k];
if (lrambo_after(inner_arg, inner_res, iw, w, 0)) return 1;
{ending}
"""
REGARDLESS = "(void)report;\nreturn 0;"
IF_FAILED = "return report.status != SOLVED && report.status != ACCEPTABLE;"
TELLING = "copy(res[{0}], &report.status, 1);\ncopy(res[{0} + 1], &report.iterations, 1);\nreturn 0;"


@dataclass(frozen=True)
class Exported:
    """`before` maps the arguments to the inputs of nlpsol, and `after` those and its outputs to results."""

    name: str
    before: ca.Function
    after: ca.Function
    names_in: Sequence[str]
    names_out: Sequence[str]
    defaults: Sequence[float]


def export(
    function: Exported,
    problem: Problem,
    options: Options,
    sizing: Sizing,
    calc_lam_p: bool,
    error_on_fail: bool,
) -> tuple[str, str]:
    """The source and its header. Raises NoCode."""
    before, after = function.before, function.after
    require_code(before)
    require_code(after)
    with_clocks = time_limit(options) < math.inf
    source = Source(problem, {"lrambo_before": before, "lrambo_after": after}, with_clocks)
    starts = np.cumsum([0, *map(after.nnz_in, range(after.n_in()))])
    places = {
        "inputs": before.n_in(),
        "results": after.n_out(),
        "length": starts[-1],
        "starts": source.table(starts),
        "settings": source.table(settings(options, sizing, calc_lam_p, math.inf, True), "double"),
        "clocks": "wall_seconds, processor_seconds" if with_clocks else "NULL, NULL",
    }
    inputs = list(zip(function.names_in, map(before.sparsity_in, range(before.n_in())), strict=True))
    outputs = list(zip(function.names_out, map(after.sparsity_out, range(after.n_out())), strict=True))
    inner = np.add(problem.work_sizes(), (SOLVER_INPUTS, SOLVER_OUTPUTS, 0, 0))
    outer = len(inputs), len(outputs) + len(EXTRA_OUTPUTS), 0, starts[-1]
    work = (np.maximum(inner, kernel_work([before, after])) + outer).tolist()
    body = BODY.format(**places, outputs=outer[1], ending=IF_FAILED if error_on_fail else REGARDLESS)
    plain = Signature(function.name, inputs, outputs, work, body, function.defaults)
    telling = replace(
        plain,
        name=function.name + WITH_STATUS,
        outputs=outputs + [(_unused(name, function), ca.Sparsity.scalar()) for name in EXTRA_OUTPUTS],
        body=BODY.format(**places, outputs=outer[1], ending=TELLING.format(len(outputs))),
    )
    preface = PREFACE.format(name=function.name, suffix=WITH_STATUS)
    return source.text([plain, telling], preface), preface + _header([plain, telling])


def _unused(name: str, function: Exported) -> str:
    while name in (*function.names_in, *function.names_out):
        name += "_"
    return name


def _header(signatures: list[Signature]) -> str:
    lines = ["#ifdef __cplusplus", 'extern "C" {', "#endif"]
    for each in signatures:
        lines += ["", f"int {each.name}({PARAMETERS}, int mem);"]
        lines.append(f"int {each.name}_work({', '.join(f'long long *{key}' for key in WORK)});")
        lines += [
            f"#define {each.name}_{key.upper()} {size}" for key, size in zip(WORK, each.work, strict=True)
        ]
    return "\n".join([*lines, "", "#ifdef __cplusplus", "}", "#endif", ""])
