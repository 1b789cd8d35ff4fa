"""The runtime compiled with one model, as a Function for this process."""

from __future__ import annotations

import casadi as ca

from .._native.compiler import find_compiler
from .._native.jobs import Job
from .._native.source import ENTRY
from .._problem.kernel import pass_on_interrupt
from .._problem.operations import size_of
from .generation import NoCode
from .problem import Problem, SplitModel
from .records import REPORT_LENGTH, RuntimeOptions
from .source import Signature, Source

SETTINGS, STATUS, REPORT, ANSWER = "lrambo_settings", "status", "report", "answer"
ARITHMETIC = ("-fno-fast-math", "-fno-math-errno", "-ffp-contract=off")
THOROUGH, QUICK = ("-O2", *ARITHMETIC), ("-O1", "-finline-small-functions", *ARITHMETIC)
LONG_KERNELS = 250_000  # characters, from which the kernels leave the compiler little time for the runtime
# Beyond each of these, the wait for the compiler would be longer than a few seconds.
MOST_WORK = 400_000  # operations of the model
MOST_STAGE_WORK = 8_000  # likewise, with each element counted once
MOST_OPTIMISED_CHARACTERS, MOST_KERNEL_CHARACTERS = 500_000, 1_500_000
MOST_FACTOR_ENTRIES = 300_000


def hosted_source(problem: Problem) -> Source:
    return Source(problem, {}, with_clocks=True, longest_optimised=MOST_OPTIMISED_CHARACTERS)


def hosted_signature(problem: Problem, sparsities: list[ca.Sparsity]) -> Signature:
    """`sparsities` are those of the outputs of nlpsol."""
    x, _, g, _, _, p = sparsities
    column = ca.Sparsity.dense
    inputs = list(zip(ca.nlpsol_in(), (x, p, x, x, g, g, x, g), strict=True))
    inputs.append((SETTINGS, column(len(RuntimeOptions._fields) + 2 * problem.n)))
    outputs = list(zip(ca.nlpsol_out(), sparsities, strict=True))
    outputs += [(STATUS, column(1)), (REPORT, column(REPORT_LENGTH)), (ANSWER, column(problem.answer_length))]
    arguments, results, integers, numbers = problem.work_sizes()
    work = [len(inputs) + arguments, len(outputs) + results, integers, numbers]
    body = "solve(&the_problem, wall_seconds, processor_seconds, arg, res, iw, w);\nreturn 0;"
    return Signature(ENTRY, inputs, outputs, work, body, ca.nlpsol_default_in())


def compiled(
    model: SplitModel, sparsities: list[ca.Sparsity], calc_lam_p: bool, own_differentiation: bool
) -> ca.Function | None:
    """Waits for the compiler. None without one, or if the model has no code or too much of it."""
    try:
        if find_compiler() is None or size_of(model.general).work > MOST_WORK:
            return None
        problem = Problem(model, calc_lam_p, own_differentiation, MOST_STAGE_WORK)
        if len(problem.elimination["column_row"]) > MOST_FACTOR_ENTRIES:
            return None
        source = hosted_source(problem)
        compiler = find_compiler(QUICK if len(source.kernel_code) > LONG_KERNELS else THOROUGH)
        if compiler is None or len(source.kernel_code) > MOST_KERNEL_CHARACTERS:
            return None
        return Job(compiler, source.text([hosted_signature(problem, sparsities)]).encode()).wait()
    except RuntimeError as error:  # no second derivatives
        pass_on_interrupt(error)
    except (NoCode, OSError, ValueError):  # also no process or file left, or a garbled `CC`
        pass
    return None
