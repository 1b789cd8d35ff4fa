"""C source for a Function, if its compiled form repeats the interpreter's arithmetic exactly."""

from __future__ import annotations

import platform
import re

import casadi as ca

from .parts import ELEMENTWISE, GRAPHS, LOOP, STRUCTURAL, codes, kinds_of, parts_of

ENTRY = "lrambo_kernel"
TABULATED = codes("CONST GETNONZEROS SETNONZEROS ADDNONZEROS PROJECT TRANSPOSE MTIMES")
# Elsewhere, CasADi's own build may fuse the products and sums of these loops.
PRODUCT_SUMS = codes("MTIMES DOT BILIN RANK1 NORMF" if platform.machine() in ("x86_64", "amd64") else "")
FAITHFUL = ELEMENTWISE | STRUCTURAL | PRODUCT_SUMS
# CasADi writes the names of a Function into a comment, which these characters could end.
UNSAFE_NAME = re.compile(r"[*/\\?\x00-\x1f]")
MOST_INSTRUCTIONS, MOST_NUMBERS = 60_000, 2_000_000  # beyond them, a compiler needs gigabytes
LINES_PER_MATRIX_NODE = 3
# Optimising the many short loops of a long MX graph takes seconds, and gains little.
LONGEST_OPTIMISED_GLUE = 20_000  # characters
FUNCTION = re.compile(r"^static int casadi_f\d+\(.*?^}", re.DOTALL | re.MULTILINE)
SCALAR = re.compile(r"^  a0+=", re.MULTILINE)  # an instruction of an SX graph
PREAMBLE = """#ifdef __clang__
#define UNOPTIMISED __attribute__((optnone, noinline))
#else
#define UNOPTIMISED __attribute__((optimize("O0", "fp-contract=off")))
#endif
"""


def count_lines(function: ca.Function) -> int | None:
    """None if a part of the Function is of a kind that is not compiled. This takes no walk of the graph."""
    lines = 0
    for part in parts_of(function):
        kind, names = part.class_name(), [part.name(), *part.name_in(), *part.name_out()]
        if kind not in (*GRAPHS, LOOP) or UNSAFE_NAME.search("".join(names)):
            return None
        if kind in GRAPHS:
            lines += part.n_instructions() * (LINES_PER_MATRIX_NODE if kind == "MXFunction" else 1)
    return lines if lines <= MOST_INSTRUCTIONS else None


def count_numbers(function: ca.Function) -> int | None:
    """Those in the tables of the source. None if an operation of the Function is not compiled."""
    numbers = 0
    for part in parts_of(function):
        if part.class_name() in GRAPHS:
            kinds = kinds_of(part)
            if not FAITHFUL.issuperset(kinds):
                return None
            if part.class_name() == "MXFunction":
                nodes = (part.instruction_MX(i) for i, kind in enumerate(kinds) if kind in TABULATED)
                numbers += sum(node.nnz() for node in nodes if not node.is_zero())
    return numbers if numbers <= MOST_NUMBERS else None


def generate(function: ca.Function) -> bytes:
    """For a Function that both counts have passed. The library exports it as ENTRY."""
    symbols = function.mx_in()
    # Plain columns spare the tables of the outputs' patterns.
    outputs = [
        ca.sparsity_cast(each, ca.Sparsity.dense(each.nnz())) if each.nnz() else ca.MX(0, 1)
        for each in function.call(symbols, False, True)
    ]
    generator = ca.CodeGenerator("kernel", {"verbose": False})
    generator.add(ca.Function(ENTRY, symbols, outputs))
    return (PREAMBLE + FUNCTION.sub(_with_level, generator.dump())).encode(errors="replace")


def _with_level(match: re.Match[str]) -> str:
    body = match[0]
    return f"UNOPTIMISED {body}" if len(body) > LONGEST_OPTIMISED_GLUE and not SCALAR.search(body) else body
